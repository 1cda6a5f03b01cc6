# A shared cache that stores all that RFC 9111 allows, on port 8080 in front of 127.0.0.1:8000.
# `npm run conformance` scores it. Read docs/cache.md before copying `store_cookies` into a real config.
port: 8080
filters:
  - cache:
      postern:
        any_status: true
        any_vary: true
        heuristic_freshness: true
        store_cookies: true
        store_post_replies: true
        stale_if_error: 1h
routes:
  - to: http://127.0.0.1:8000
