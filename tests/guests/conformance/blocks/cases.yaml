# What every language's blocks guest must answer, in order. The form is that of ../cases.yaml.
- {call: GET /var, is: "early=héllo, EMPTY is there, ABSENT is not"}
- {call: GET /secret, is: hunter2}
- {call: GET /forbidden-secret, status: 500, has: grant}

- {call: POST /lock/ann, is: "true"}
- {call: POST /lock/bo, status: 500, has: is held}
- {call: POST /unlock/bo, status: 500, has: another owner}
- {call: POST /unlock/ann}
- {call: POST /lock/bo, is: "true"}

- {call: PUT /state/item-a, body: '{"n":1,"owner":"ann"}'}
- {call: PUT /state/item-b, body: '{"n":3,"owner":"bo"}'}
- {call: PUT /state/item-c, body: '{"n":2,"owner":"ann"}'}
- {call: PUT /state/other, body: '{"n":9,"owner":"ann"}'}
- {call: GET /list, is: "item-a item-b |item-b"}
- {call: "GET /list?item-b", is: "item-c |"}
- {call: POST /query, body: '{"owner":{"eq":"ann"}}', is: "item-c item-a |"}
- {call: POST /query, body: '{"owner":{"like":"a"}}', status: 500, has: like}

- {call: GET /whose, is: ""}
- {call: GET /as/acme, is: acme}

- {call: POST /later/409, body: undone, status: 409}
- {call: POST /later/200, body: delivered}
- {call: GET /state/later-200, await: delivered}
- {call: GET /state/later-409, is: ""}

- {call: POST /crypt, body: plain, is: dapr.io/enc/v1 plain}

- {call: GET /check/reader, is: "true"}
- {call: GET /check/nobody, is: "false"}
- {call: GET /mine/reader, is: "item-c item-a |"}
- {call: GET /mine/nobody, is: "|"}

- {call: POST /schedule/job-1}
- {call: POST /schedule/job-1, status: 500, has: job-1}
- {call: POST /forget}
- {call: POST /schedule/job-1}
