package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"

	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/host/internal/app/deploy"
	"github.com/berth/berth/host/internal/app/site"
	"github.com/berth/berth/host/internal/sandbox"
)

// SettingsHeader carries a deployment's settings as JSON, beside the module in the body.
// One that has static files, or too much for a header, is a form with the parts module, settings and static.
const SettingsHeader = "Berth-Settings"

const maxSettingsHeader = 4 << 10

// EncodeUpload returns the headers and the body of a request to deploy.
func EncodeUpload(upload deploy.Upload) (http.Header, []byte, error) {
	settings, err := json.Marshal(upload.Settings)
	if err != nil {
		return nil, nil, err
	}
	// JSON leaves a DEL as it is, and no header may have one.
	if upload.Static == nil && len(settings) <= maxSettingsHeader && !bytes.Contains(settings, []byte{0x7f}) {
		return http.Header{"Content-Type": {"application/wasm"}, SettingsHeader: {string(settings)}}, upload.Wasm, nil
	}
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for name, content := range map[string][]byte{"settings": settings, "module": upload.Wasm, "static": upload.Static} {
		if content != nil {
			part, _ := form.CreateFormField(name) // a buffer does not fail
			_, _ = part.Write(content)
		}
	}
	err = form.Close()
	return http.Header{"Content-Type": {form.FormDataContentType()}}, body.Bytes(), err
}

func readUpload(r *http.Request) (upload deploy.Upload, err error) {
	settings, source := []byte(r.Header.Get(SettingsHeader)), "header "+SettingsHeader
	if form, notForm := r.MultipartReader(); notForm != nil {
		upload.Wasm, err = (&app.Body{Stream: r.Body, Length: r.ContentLength}).Buffer(sandbox.MaxModuleSize)
	} else {
		source = "the settings"
		err = readParts(form, map[string]formPart{
			"module": {&upload.Wasm, sandbox.MaxModuleSize}, "settings": {&settings, maxRequest}, "static": {&upload.Static, site.MaxArchive},
		})
	}
	if err != nil || len(settings) == 0 {
		return upload, err
	}
	decoder := json.NewDecoder(bytes.NewReader(settings))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&upload.Settings); err != nil {
		return upload, fmt.Errorf("%s: %w", source, err)
	}
	return upload, nil
}

type formPart struct {
	into  *[]byte
	limit int64
}

func readParts(form *multipart.Reader, awaited map[string]formPart) error {
	for {
		part, err := form.NextPart()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		wanted, known := awaited[part.FormName()]
		if !known {
			return fmt.Errorf("the form has one each of module, settings and static, so part %.40q has no place", part.FormName())
		}
		delete(awaited, part.FormName())
		if *wanted.into, err = (&app.Body{Stream: part, Length: -1}).Buffer(wanted.limit); err != nil {
			return fmt.Errorf("part %s: %w", part.FormName(), err)
		}
	}
}
