package gatekeeper

# Editors review the books of their own team.
allow if {
	input.resource.kind == "Book"
	input.action in {"read", "review"}
	some team, members in data.editors
	input.principal.id in members
	input.resource.attr.team == team
}

deny contains "the account is suspended" if input.principal.attr.suspended
