# What a blocks guest must go on to answer if its SDK has all of the ABI.
- {call: POST /schedule/job-2}
- {call: GET /jobs, is: "job-1 job-2 |1h 4"}

- {call: GET /many, is: "item-c item-a |item-a item-b item-c |true"}

- {call: POST /cart/add, body: tea, is: c1 tea guest}
- {call: POST /cart/add, body: "", status: 409, is: "nothing to add\n"}
- {call: POST /cart/last, is: tea}
- {call: POST /cart/remind, body: ring}
- {call: GET /state/reminder, await: soon ring tea}
- {call: GET /state/timer, await: tick ring tea}

- {call: POST /seal, body: plain, is: k/1 plain plain}
- {call: POST /sign, body: text, is: true false -----BEGIN PUBLIC KEY-----}

- {call: POST /output, body: now, is: heard 200}
- {call: GET /state/input, await: clock}
- {call: GET /settings, is: colour=red}
- {call: GET /state/watched, await: red}
