//go:build unix

package contrib

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/berth/berth/tests/harness"
)

func TestAmazonsServices(t *testing.T) {
	cache := installed(t)
	aws := moto(t)
	env := slices.Clip(append(aws.env, cache))

	t.Run("S3 and Secrets Manager", func(t *testing.T) {
		aws.Do(http.MethodPut, "/files", "").Want(200)
		aws.call("secretsmanager", "secretsmanager.CreateSecret", `{"Name":"bucket","SecretString":"files"}`)
		files := aws.component("files", "bindings.aws.s3", "forcePathStyle", "true")
		files = strings.Replace(files, "  initTimeout", "  - {name: bucket, secretKeyRef: {name: bucket}}\n  initTimeout", 1) + "auth: {secretStore: vault}\n"
		h := harness.Serve(t, append(env, "--app-id", "courier", "--wasm", harness.Guest(t, "tests/guests/courier"), "--allow-binding", "files/list",
			"--resources-path", harness.Resources(t, aws.component("vault", "secretstores.aws.secretmanager"), files))...)
		h.Get("/v1.0/secrets/vault/bucket").WantBody(`{"bucket":"files"}`)
		h.Get("/v1.0/secrets/vault/bulk").Want(200, `"files"`)

		const path = "/v1.0/bindings/files"
		h.Post(path, `{"operation":"create","data":"Hello","metadata":{"key":"a.txt"}}`).Want(200, "a.txt")
		h.Post(path, `{"operation":"get","metadata":{"key":"a.txt"}}`).WantBody("Hello")
		h.Invoke("courier", "now/files/list", "{}").Want(200, "a.txt")
		h.Post(path, `{"operation":"delete","metadata":{"key":"a.txt"}}`).Want(204)
		h.Post(path, `{"operation":"get","metadata":{"key":"a.txt"}}`).Want(500, "ERR_INVOKE_OUTPUT_BINDING")
	})
	t.Run("SQS", func(t *testing.T) {
		t.Parallel()
		aws.call("sqs", "AmazonSQS.CreateQueue", `{"QueueName":"inbox","Attributes":{"VisibilityTimeout":"1"}}`)
		testQueue(t, "bindings.aws.sqs", aws.component("inbox", "bindings.aws.sqs", "queueName", "inbox"), env...)
	})
	t.Run("SNS", func(t *testing.T) {
		t.Parallel()
		testBroker(t, "pubsub.aws.snssqs", aws.component("pubsub", "pubsub.snssqs", "messageVisibilityTimeout", "2", "messageWaitTimeSeconds", "1", "messageRetryLimit", "10000"), env...)
	})
}
