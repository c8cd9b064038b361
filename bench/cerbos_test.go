package bench

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/bench/internal/workload"
	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const booksPolicy = `apiVersion: api.cerbos.dev/v1
resourcePolicy:
  version: default
  resource: Book
  rules:
    - {actions: ["*"], effect: EFFECT_ALLOW, roles: [admin]}
    - {actions: [read, update], effect: EFFECT_ALLOW, roles: [user], condition: {match: {expr: R.attr.authorId == P.id}}}
    - {actions: ["*"], effect: EFFECT_DENY, roles: ["*"], condition: {match: {expr: R.attr.status == "locked"}}}
`

// Cerbos and Berth load the same file, and get the same request. A second Berth has the policy under its own apiVersion.
func BenchmarkCheckAgainstCerbos(b *testing.B) {
	if testenv.CerbosProgram() == "" {
		b.Skip("run npm ci in tests/peers to compare with Cerbos")
	}
	const request = `{"principal":{"id":"u1","roles":["user"]},"resources":[{"resource":{"kind":"Book","id":"b1","attr":{"authorId":"u1","status":"draft"}},"actions":["read"]}]}`
	check := func(name, url string) contender {
		answer := harness.NewAPI(b, 0)
		answer.URL = url
		reply, _, hasID := strings.Cut(answer.Post("", request).Want(200, "EFFECT_ALLOW").Body, `"cerbosCallId"`)
		return contender{name: name, Load: workload.Load{
			Method: http.MethodPost, URL: url, Body: []byte(request), Status: 200, Reply: []byte(reply), ReplyGoesOn: hasID, Connections: 16,
		}}
	}
	theirs := harness.Files(b, map[string]string{"books.yaml": booksPolicy})
	own := harness.Files(b, map[string]string{"books.yaml": strings.Replace(booksPolicy, "api.cerbos.dev/v1", "dapr.io/v1alpha1", 1)})
	contenders := []contender{
		check("cerbos", testenv.Cerbos(b, theirs, "")),
		check("berth", harness.Serve(b, "--policies", theirs).URL+"/v1.0/gatekeeper/check"),
		check("berth-own-form", harness.Serve(b, "--policies", own).URL+"/v1.0/gatekeeper/check"),
	}

	rates := compare(b, startBare(b).load(16), contenders...)
	for i, c := range contenders[1:] {
		times := slices.Clone(rates[i+1])
		for round := range times {
			times[round] /= rates[0][round]
		}
		b.ReportMetric(median(times), c.name+"-x-cerbos")
		b.ReportMetric(slices.Min(times), c.name+"-x-least")
		b.ReportMetric(slices.Max(times), c.name+"-x-most")
	}
}
