# Serves the public/ folder of a private S3 bucket, through the cache. Credentials come from the environment.
filters:
  - cache:
      postern: { default_ttl: 1h }
  - aws_request_signing: { service_name: s3, region: us-west-2 }
routes:
  # Whatever passes is signed with the gateway's rights, so only reads do.
  - methods: [GET, HEAD]
    to: https://my-bucket.s3.us-west-2.amazonaws.com/public/
    remove_request_headers: [cookie]
