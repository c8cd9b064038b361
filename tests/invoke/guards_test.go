package invoke

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jwt"

	"github.com/berth/berth/internal/testenv"
	"github.com/berth/berth/tests/harness"
)

const guardedPath = "/v1.0/invoke/app/method/"

func guardFlags(t *testing.T, pipeline, kind string, options ...string) []string {
	return []string{
		"--log-level", "debug", "--resources-path", harness.Resources(t, harness.Component("guard", "middleware.http."+kind, options...)),
		"--config", harness.ConfigWith(t, fmt.Sprintf("{%s: {handlers: [{name: guard, type: middleware.http.%s}]}}", pipeline, kind)),
	}
}

// guarded starts a host with one step, before an app that answers with the Authorization that it got.
func guarded(t *testing.T, pipeline, kind string, options ...string) *harness.Host {
	app := harness.NewApp(t)
	app.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header["Authorization"]) })
	h := harness.Serve(t, append(guardFlags(t, pipeline, kind, options...), "--app-id", "app", "--app-port", app.Port)...)
	h.AwaitOutput("the app is ready")
	return h
}

func signingKey(t *testing.T, id string) jwk.Key {
	_, private, err := ed25519.GenerateKey(nil)
	harness.Must(t, err)
	key, err := jwk.FromRaw(private)
	harness.Must(t, err)
	harness.Must(t, key.Set(jwk.KeyIDKey, id))
	return key
}

func TestBearer(t *testing.T) {
	t.Parallel()
	first, second := signingKey(t, "first"), signingKey(t, "second")
	shared, err := jwk.ParseKey([]byte(`{"kty":"oct","kid":"shared","k":"c2hhcmVkIHdpdGggYW55b25lIHdobyByZWFkcyB0aGlz"}`))
	harness.Must(t, err)
	var current atomic.Pointer[jwk.Key]
	current.Store(&first)
	issuer := harness.NewApp(t)
	issuer.Answer("/.well-known/openid-configuration", fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuer.URL, issuer.URL+"/keys"))
	issuer.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
		public, _ := (*current.Load()).PublicKey()
		_ = json.NewEncoder(w).Encode(map[string][]jwk.Key{"keys": {public, shared}})
	})
	claims := func() *jwt.Builder {
		return jwt.NewBuilder().Issuer(issuer.URL).Audience([]string{"api"}).Expiration(time.Now().Add(time.Hour))
	}
	sign := func(algorithm jwa.SignatureAlgorithm, key jwk.Key, builder *jwt.Builder) string {
		token, err := builder.Build()
		harness.Must(t, err)
		signed, err := jwt.Sign(token, jwt.WithKey(algorithm, key))
		harness.Must(t, err)
		return "Bearer " + string(signed)
	}
	good := sign(jwa.EdDSA, first, claims())
	payload := strings.Split(good, ".")[1]
	plain, _ := base64.RawURLEncoding.DecodeString(payload)

	h := guarded(t, "httpPipeline", "bearer", "issuer", issuer.URL, "audience", "api")
	h.Get(guardedPath+"x", "Authorization", good).WantBody("[" + good + "]")
	harness.WantEqual(t, h.Get(guardedPath+"x").Want(401).Header.Get("WWW-Authenticate"), "Bearer")
	h.Get(guardedPath+"x", "Authorization", good, "Authorization", "Bearer other").Want(401)
	for name, header := range map[string]string{
		"expired":        sign(jwa.EdDSA, first, claims().Expiration(time.Now().Add(-time.Hour))),
		"early":          sign(jwa.EdDSA, first, claims().NotBefore(time.Now().Add(time.Hour))),
		"other audience": sign(jwa.EdDSA, first, claims().Audience([]string{"other"})),
		"other issuer":   sign(jwa.EdDSA, first, claims().Issuer("other")),
		"other key":      sign(jwa.EdDSA, signingKey(t, "first"), claims()),
		"symmetric":      sign(jwa.HS256, shared, claims()),
		"unsigned":       "Bearer " + base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","kid":"first"}`)) + "." + payload + ".",
		"bare claims":    "Bearer " + string(plain),
		"basic":          strings.Replace(good, "Bearer", "Basic", 1),
	} {
		if reply := h.Get(guardedPath+"x", "Authorization", header); reply.Status != http.StatusUnauthorized {
			t.Errorf("%s: got %d", name, reply.Status)
		}
	}

	current.Store(&second)
	testenv.Eventually(t, "a new key is taken up", func() bool {
		return h.Get(guardedPath+"x", "Authorization", sign(jwa.EdDSA, second, claims())).Status == http.StatusOK
	})
	h.Get(guardedPath+"x", "Authorization", good).Want(401)
	harness.WantEqual(t, strings.Contains(h.Output(), payload), false)

	said := harness.RefusedStart(t, "A=", guardFlags(t, "httpPipeline", "bearer", "issuer", issuer.URL+"/", "audience", "api")...)
	harness.Contains(t, said, "option issuer must be exactly that")
}

func TestRateLimit(t *testing.T) {
	t.Parallel()
	h := guarded(t, "httpPipeline", "ratelimit", "maxRequestsPerSecond", "0.0001")
	harness.WantEqual(t, h.Get(guardedPath+"a").Want(200).Header.Get("RateLimit-Remaining"), "0")
	harness.WantEqual(t, h.Get(guardedPath+"a?again").Want(429, "maximum request limit").Header.Get("Retry-After"), "10000")
	h.Get(guardedPath + "%61").Want(429)
	h.Get(guardedPath + "b").Want(200)
	h.Get(guardedPath+"a", "X-Forwarded-For", "192.0.2.9, 192.0.2.1").Want(200)
	h.Get(guardedPath+"a", "X-Forwarded-For", "192.0.2.8, 192.0.2.1").Want(429)
	h.Get(guardedPath+"a", "X-Real-IP", "2001:db8::1").Want(200)
	h.Get(guardedPath+"a", "X-Real-IP", "2001:db8::2").Want(429)
	harness.Contains(t, harness.RefusedStart(t, "A=", guardFlags(t, "httpPipeline", "ratelimit", "maxRequestsPerSecond", "NaN")...), "option maxRequestsPerSecond")
}

// tokenServer answers with what grant returns. If that is empty it refuses, and repeats all that it was sent.
func tokenServer(t *testing.T, grant func(url.Values) string) *harness.App {
	server := harness.NewApp(t)
	server.Record("POST /token", func(w http.ResponseWriter, r *http.Request) {
		_, secret, _ := r.BasicAuth()
		_ = r.ParseForm()
		w.Header().Set("Content-Type", "application/json")
		if answer := grant(r.Form); answer != "" && secret+r.Form.Get("client_secret") == "hunter2" {
			fmt.Fprint(w, answer)
			return
		}
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprintf(w, `{"error":"invalid_grant","error_description":%q}`, secret+r.Form.Encode())
	})
	return server
}

func TestClientCredentials(t *testing.T) {
	t.Parallel()
	for _, pipeline := range []string{"httpPipeline", "appHttpPipeline"} {
		t.Run(pipeline, func(t *testing.T) {
			t.Parallel()
			var open atomic.Bool
			server := tokenServer(t, func(form url.Values) string {
				if !open.Load() || form.Get("scope") != "read write" || form.Get("audience") != "api" {
					return ""
				}
				return `{"access_token":"granted","token_type":"bearer","expires_in":3600}`
			})
			h := guarded(t, pipeline, "oauth2clientcredentials", "clientId", "app", "clientSecret", "hunter2", "scopes", "read,write", "authStyle", "1",
				"tokenURL", server.URL+"/token", "headerName", "authorization", "endpointParamsQuery", "audience=api", "pathFilter", "/private")
			refusal := h.Get(guardedPath+"private").Want(500, "ERR_MIDDLEWARE", "400 invalid_grant")
			h.Get(guardedPath + "public").WantBody("[]")

			open.Store(true)
			h.Await(guardedPath+"private", "[Bearer granted]")
			asked := len(server.Calls("POST /token"))
			h.Get(guardedPath+"private", "Authorization", "Bearer forged").WantBody("[Bearer granted]")
			harness.WantCalls(t, server, "POST /token", asked)
			harness.WantEqual(t, harness.Matches("hunter2|granted", h.Output()+refusal.Body), false)
		})
	}
}

func TestOAuth2(t *testing.T) {
	t.Parallel()
	server := tokenServer(t, func(form url.Values) string {
		return map[string]string{
			"lasting": `{"access_token":"granted","expires_in":3600}`,
			"brief":   `{"access_token":"stale","expires_in":1,"refresh_token":"refresh"}`,
			"refresh": `{"access_token":"renewed","expires_in":3600}`,
			"final":   `{"access_token":"stale","expires_in":1}`,
		}[form.Get("code")+form.Get("refresh_token")]
	})
	h := guarded(t, "httpPipeline", "oauth2", "clientId", "app", "clientSecret", "hunter2", "scopes", "read", "authHeaderName", "authorization",
		"authURL", server.URL+"/authorize", "tokenURL", server.URL+"/token", "redirectURL", "https://app.test/private", "pathFilter", "/private")
	cookieOf := func(reply harness.Reply) string {
		harness.Contains(t, reply.Header.Get("Set-Cookie"), "HttpOnly", "Secure", "SameSite=Lax")
		cookie, _, _ := strings.Cut(reply.Header.Get("Set-Cookie"), ";")
		return cookie
	}
	begin := func(path string) (state, cookie string) {
		reply := h.Get(path, "Authorization", "Bearer forged").Want(302)
		to, err := url.Parse(reply.Header.Get("Location"))
		harness.Must(t, err)
		harness.Contains(t, to.String(), server.URL+"/authorize?", "client_id=app", "scope=read", "response_type=code")
		return to.Query().Get("state"), cookieOf(reply)
	}
	const page = guardedPath + "private?state=CA"
	signIn := func(from, code, wantReturn string) (session string) {
		state, cookie := begin(from)
		reply := h.Get("/private?state="+state+"&code="+code, "Cookie", cookie).Want(302)
		harness.WantEqual(t, reply.Header.Get("Location"), wantReturn)
		return cookieOf(reply)
	}

	h.Get(guardedPath + "public").WantBody("[]")
	h.Get(guardedPath + "public/%2e%2e/x").Want(400)
	h.Get(page, "Cookie", signIn(page, "lasting", page), "Authorization", "Bearer forged").WantBody("[Bearer granted]")
	signIn("//other.test/private", "lasting", "/other.test/private")

	state, cookie := begin(page)
	other, _ := begin(page)
	h.Get("/private?code=lasting&state="+other, "Cookie", cookie).Want(400, "invalid state")
	h.Get("/private?code=lasting&state="+state).Want(400, "invalid state")
	h.Get("/private?code=lasting&state="+other, "Cookie", strings.Replace(cookie, state, other, 1)).Want(400, "invalid state")
	h.Get("/private?error=access_denied&state="+state, "Cookie", cookie).Want(400, "code not found")
	h.Get("/private?code=mistaken&state="+state, "Cookie", cookie).Want(500)

	renewable, final := signIn(page, "brief", page), signIn(page, "final", page)
	testenv.Eventually(t, "a token is renewed", func() bool { return h.Get(page, "Cookie", renewable).Body == "[Bearer renewed]" })
	testenv.Eventually(t, "a session ends with its token", func() bool { return h.Get(page, "Cookie", final).Status == http.StatusFound })
	harness.WantEqual(t, harness.Matches("hunter2|granted|mistaken", h.Output()), false)
}
