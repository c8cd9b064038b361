package gatekeeper

allow if "admin" in input.principal.roles

allow if {
	input.resource.kind == "Document"
	input.action in {"read", "update"}
	input.resource.attr.ownerId == input.principal.id
}

# A deny wins over any allow.
deny if {
	input.action == "update"
	input.resource.attr.locked == true
}
