# What every language's conformance guest must answer, in order. It is deployed as "guest".
# A case with "await" repeats its call until it gets that body. One with "logs" waits for a line that matches.
- {call: POST /echo, body: "héllo \0 bytes", headers: [X-TEST, sent], is: "héllo \0 bytes", header: [X-Seen, sent/berth]}
- {call: POST /echo, is: ""}
- {call: "GET /items/a%2Fb?x=1&y", status: 201, is: "GET /items/a%2Fb a/b x=1&y"}
- {call: POST /items/1, status: 405}
- {call: GET /nothing, status: 404}

- {call: GET /state/k, status: 404}
- {call: PUT /state/k, body: value}
- {call: GET /state/k, is: value}
- {call: PUT /state/k, body: ""}
- {call: GET /state/k, is: ""}
- {call: DELETE /state/k}
- {call: GET /state/k, status: 404}
- {call: GET /state/a%7C%7Cb, status: 500, has: "can't contain"}

- {call: POST /dirty/fail, body: x, status: 500, has: failed on request}
- {call: POST /dirty/refuse, body: x, status: 409}
- {call: POST /dirty/trap, body: x, status: 500, has: ERR_GUEST_TRAP}
- {call: GET /state/dirty, status: 404}

- {call: POST /call/guest, body: hi, is: 200 inner/guest hi}
- {call: POST /call/nobody, status: 502, has: error 3}

- {call: POST /publish/bad, body: x}
- {call: POST /publish/good, body: payload}
- {call: GET /state/event, await: good s 1 payload}

- {call: "POST /schedule/job-later?1h", body: x}
- {call: "POST /schedule/job-later?1h", body: x, status: 500, has: job-later}
- {call: POST /cancel/job-later}
- {call: "POST /schedule/job-later?1ms", body: payload}
- {call: GET /state/job, await: job-later 1 payload}

- {call: POST /announce, body: x, logs: 'event pubsub news acme desk p1 \d{4}-'}
- {call: POST /bare, body: payload, logs: raw payload}

- {call: POST /stubborn/sometimes, status: 500, has: sometimes}
# Only the job's own failure policy gets it as far as a fifth attempt.
- call: POST /stubborn/all
  body: '{"type":"invoice","data":7,"schema":"acme"}'
  logs: 'job invoice acme 7 @every 1h 1ms 24h 2 \d{4}-'
