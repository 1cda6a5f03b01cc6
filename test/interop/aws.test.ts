// S3 as moto has it, with signature checking on, and a Hono app under its published Lambda adapter.
import { Hono } from 'hono'
import { handle } from 'hono/aws-lambda'
import { getCookie, setCookie } from 'hono/cookie'
import { describe, expect, test } from 'vitest'
import { pythonWith } from '../../scripts/python.ts'
import { signature } from '../parity/kit/aws.ts'
import { cluster, egress, lambda, route, signing } from '../parity/kit/config.ts'
import { accepts, freePort, startProcess } from '../parity/kit/process.ts'
import { noise } from '../parity/kit/views.ts'
import { run } from '../support/postern.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

const KEYS = ['a b.txt', 'a+b', 'mac@2x.png', '100%', '%41', 'a//b', 'naïve/ключ', "(it's)=*&?#"]

/** moto lets these three calls through unchecked. */
const MAKE_USER = `
import boto3, json
iam = boto3.client('iam', region_name='us-east-1')
iam.create_user(UserName='u')
policy = {'Version': '2012-10-17', 'Statement': [{'Effect': 'Allow', 'Action': '*', 'Resource': '*'}]}
iam.put_user_policy(UserName='u', PolicyName='p', PolicyDocument=json.dumps(policy))
print(json.dumps(iam.create_access_key(UserName='u')['AccessKey'], default=str))`

const app = new Hono()
  .get('/hello/:name', (c) => c.text(`Hello, ${c.req.param('name')} ${c.req.query('q')}`))
  .put('/echo', async (c) => c.body(await c.req.arrayBuffer(), 201, { 'content-type': 'image/png' }))
  .get('/cookies', (c) => {
    setCookie(c, 'a', '1', { expires: new Date(0) })
    setCookie(c, 'b', '2')
    return c.json(getCookie(c))
  })

describe.for(RUNTIMES)('%s', ([, launcher]) => {
  test(
    'objects with awkward keys are put, listed and got, and a wrong secret is refused',
    scenario(launcher, async (t) => {
      const bin = `${pythonWith('moto', ['moto[s3,server]==5.2.7'])}/bin`
      const port = await freePort()
      const command = [`${bin}/moto_server`, '-H', '127.0.0.1', '-p', String(port)]
      t.own(
        await startProcess(command, {
          env: { INITIAL_NO_AUTH_ACTION_COUNT: '3' },
          isReady: () => accepts(port),
          limitMs: 60_000,
        }),
      )
      const made = await run([`${bin}/python`, '-c', MAKE_USER], {
        env: { AWS_ENDPOINT_URL: `http://127.0.0.1:${port}` },
      })
      const { AccessKeyId, SecretAccessKey } = JSON.parse(made.stdout || made.stderr)
      async function bucketWith(secret) {
        const filters = [signing({ service_name: 's3', region: 'us-east-1', host_rewrite: `127.0.0.1:${port}` })]
        const env = { AWS_ACCESS_KEY_ID: AccessKeyId, AWS_SECRET_ACCESS_KEY: secret }
        const gateway = await t.http({ filters, clusters: [cluster('s3', { port })], routes: [route('/', 's3')], env })
        return `http://127.0.0.1:${gateway.port}/pages`
      }
      const bucket = await bucketWith(SecretAccessKey)
      // As a browser would write it, with `+` and `@` as they are.
      const urlOf = (key) => `${bucket}/${encodeURI(key).replace(/[?#]/g, encodeURIComponent)}`
      expect((await fetch(bucket, { method: 'PUT' })).status).toBe(200)
      for (const key of KEYS) {
        expect([key, (await fetch(urlOf(key), { method: 'PUT', body: key })).status]).toEqual([key, 200])
        expect(await (await fetch(urlOf(key))).text()).toBe(key)
      }
      const listing = await (await fetch(`${bucket}?list-type=2&encoding-type=url`)).text()
      expect([...listing.matchAll(/<Key>(.*?)</g)].map(([, key]) => decodeURIComponent(key)).sort()).toEqual(
        KEYS.toSorted(),
      )
      expect(await (await fetch(await bucketWith('wrong'))).text()).toContain('SignatureDoesNotMatch')
    }),
  )

  test(
    'a Hono app serves text, bytes and cookies as a function',
    scenario(launcher, async (t) => {
      async function invoke(request, response) {
        if (!signature(request).valid) return response.writeHead(403).end()
        response.end(JSON.stringify(await handle(app)(JSON.parse(request.body))))
      }
      const filters = [lambda({ postern: { event_format: 'API_GATEWAY_V2' } })]
      const url = `http://127.0.0.1:${(await t.http({ reply: invoke, filters, originCluster: egress })).port}`
      expect(await (await fetch(`${url}/hello/zoë?q=a%20b`)).text()).toBe('Hello, zoë a b')
      const echo = await fetch(`${url}/echo`, { method: 'PUT', body: noise(200_000) })
      expect([echo.status, Buffer.from(await echo.arrayBuffer()).equals(noise(200_000))]).toEqual([201, true])
      const reply = await fetch(`${url}/cookies`, { headers: { cookie: 'x=1; y=2' } })
      expect(await reply.json()).toEqual({ x: '1', y: '2' })
      expect(reply.headers.getSetCookie()).toEqual([expect.stringMatching(/^a=1;.*Thu, 01 Jan/), 'b=2; Path=/'])
    }),
  )
})
