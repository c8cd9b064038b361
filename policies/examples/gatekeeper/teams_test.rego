package gatekeeper_test

test_editors_stay_in_their_team if {
	not data.gatekeeper.allow with input as {
		"principal": {"id": "e1"},
		"resource": {"kind": "Book", "attr": {"team": "science"}},
		"action": "review",
	}
}
