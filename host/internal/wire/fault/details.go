package fault

import (
	"errors"
	"maps"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/protobuf/proto"
)

// Domain is that of every reason.
const Domain = "dapr.io"

// With gives an error the details that Dapr has for it, in place of any that it had.
func With(err error, details ...proto.Message) error {
	return &Error{Kind: KindOf(err), cause: err, details: details}
}

// Reason returns the detail by which a program tells one error from another.
func Reason(reason string, metadata map[string]string) *errdetails.ErrorInfo {
	return &errdetails.ErrorInfo{Reason: reason, Domain: Domain, Metadata: metadata}
}

// Details returns those that err was given. They do not outlast a change of its code.
func Details(err error) []proto.Message {
	for code := KindOf(err).Code; ; {
		known, ok := errors.AsType[*Error](err)
		if !ok || known.Code != code {
			return nil
		}
		if known.details != nil {
			return known.details
		}
		err = known.cause
	}
}

// detailJSON is a detail as Dapr writes it over HTTP: with protobuf's own names, and every field.
func detailJSON(detail proto.Message) map[string]any {
	fields := map[string]any{"@type": "type.googleapis.com/" + string(proto.MessageName(detail))}
	switch d := detail.(type) {
	case *errdetails.ErrorInfo:
		metadata := map[string]string{}
		maps.Copy(metadata, d.GetMetadata())
		fields["reason"], fields["domain"], fields["metadata"] = d.GetReason(), d.GetDomain(), metadata
	case *errdetails.ResourceInfo:
		fields["resource_type"], fields["resource_name"] = d.GetResourceType(), d.GetResourceName()
		fields["owner"], fields["description"] = d.GetOwner(), d.GetDescription()
	case *errdetails.BadRequest:
		fields["field_violations"] = d.GetFieldViolations()
	case *errdetails.Help:
		fields["links"] = d.GetLinks()
	}
	return fields
}
