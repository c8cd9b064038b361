// Package browser drives a real browser for the tests.
package browser

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/berth/berth/internal/testenv"
)

// Browser is a tab of a headless Chromium, which can reach only loopback.
type Browser struct {
	t   testing.TB
	ctx context.Context
}

// New starts one. An exception in a page fails the test.
func New(t testing.TB) *Browser {
	t.Helper()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU, chromedp.StartTimeout(2 * time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // it does not start as root otherwise
	})
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := &Browser{t, ctx}
	t.Cleanup(stop)
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(1280, 680)); err != nil {
		closeTab()
		t.Fatal(err)
	}
	messages, watched := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(watched)
		for message, err := range messages {
			if err == nil && message.IsException() {
				t.Errorf("the page threw: %s", message)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		<-watched
	})
	return b
}

func inBrowser[T any](b *Browser, what string, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	value, err := chromedp.Run(ctx, action)
	if err != nil {
		b.t.Fatalf("%s: %v", what, err)
	}
	return value
}

// Open loads an address afresh.
func (b *Browser) Open(url string) {
	b.t.Helper()
	inBrowser(b, "opening a page", chromedp.Steps(chromedp.Navigate("about:blank"), chromedp.Navigate(url)))
}

// Eval returns the value of a JavaScript expression, which may be a promise, as text.
func (b *Browser) Eval(expression string) string {
	b.t.Helper()
	return inBrowser(b, expression, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
}

// Await waits until the page shows each text. The cells of a row have a space between them.
func (b *Browser) Await(texts ...string) {
	b.t.Helper()
	var shown string
	defer func() {
		if b.t.Failed() {
			b.t.Log("the page shows: " + shown)
		}
	}()
	for _, text := range texts {
		testenv.Eventually(b.t, "the page shows "+text, func() bool {
			shown = strings.Join(strings.Fields(b.Eval("document.body.innerText")), " ")
			return strings.Contains(shown, text)
		})
	}
}

// Click clicks the first link or button that has this text, once there is one.
func (b *Browser) Click(text string) {
	b.t.Helper()
	inBrowser(b, "clicking "+text, chromedp.Click(fmt.Sprintf(`(//*[self::a or self::button][.=%q])[1]`, text)))
}

func field(name string) chromedp.CSS { return chromedp.CSS("[name=" + name + "]") }

// Type types into the field of that name.
func (b *Browser) Type(name, text string) {
	b.t.Helper()
	inBrowser(b, "typing into "+name, chromedp.SendKeys(field(name), text))
}

// Choose picks a file for the field of that name.
func (b *Browser) Choose(name, path string) {
	b.t.Helper()
	inBrowser(b, "choosing a file", chromedp.SetUploadFiles(field(name), []string{path}))
}

// Screenshot returns a PNG of the window.
func (b *Browser) Screenshot() []byte {
	b.t.Helper()
	return inBrowser(b, "a screenshot", chromedp.CaptureScreenshot())
}
