# A Lambda function that was written for API Gateway, behind a forward-auth service.
filters:
  - ext_authz:
      url: https://auth.example.com/check
      allowed_upstream_headers: [x-user]
      decision_cache: 10s
routes:
  - prefix: /api/
    timeout: 30s
    to:
      lambda:
        arn: arn:aws:lambda:us-west-2:123456789012:function:api:live
        event_format: API_GATEWAY_V2
