// A config with code in it: a filter, Hono middleware, and a Hono app as an upstream.
import { Hono } from 'hono'
import { cors } from 'hono/cors'
import { defineConfig, defineFilter } from 'postern'

const stamp = defineFilter('stamp', async (request, next) => {
  const response = await next(request)
  response.headers.set('x-stamp', 'yes')
  return response
})

const site = new Hono().get('/', (c) => c.text('Hello.\n'))

export default defineConfig({
  port: 8080,
  filters: [stamp],
  routes: [{ prefix: '/api', to: 'http://localhost:8000', filters: [cors()] }, { to: site }],
})
