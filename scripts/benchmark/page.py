"""What an open monitor page asks for, with 10,000 entities live and one of them selected.

The page makes each request about once a second. A map with that many entities labels only the
selected one, whose marking it fetches every third second; that request is left out.
"""

PAGE_REQUESTS = (
    "page/health",
    "api/senders",
    "api/events",
    "page/plan",
    "api/entities?q=&sort=id&offset=0&limit=60",
    "page/entity?id=1:1:1",
    "api/why?entity=1:1:1",
)
