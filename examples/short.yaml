# yaml-language-server: $schema=../dist/schema.json
# Port 8080 in front of two local services. Run it with `npx postern -c examples/short.yaml`.
port: 8080
admin: 9901
access_log: true
routes:
  - prefix: /api/
    to: [http://localhost:8001, http://localhost:8002]
    rewrite: /
    retry: 2
    timeout: 5s
  - path: /docs
    redirect: https://example.com/manual
  - to: http://localhost:8000
