package postgres

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/berth/berth/internal/option"
)

const (
	tuningOptions = "berthSchema maxConns sqlMaxConns sqlTotalConns connectionMaxIdleTime queryExecMode timeout processingTimeout"
	// Options are those that every type of component takes.
	Options = tuningOptions + " timeoutInSeconds connectionString url host hostaddr port database user password sslRootCert useAzureAD useAWSIAM"
	// StateOptions are those of a state store.
	StateOptions = Options + " tableName tablePrefix metadataTableName cleanupInterval cleanupIntervalInSeconds"
)

// reservedConns are kept for what leases depend on: the two queues of commits, reads of the host's records, and the round of its consumers.
const reservedConns = 4

var schemaName = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,19}$`)

// place is what two components must have in common to share a backend.
type place struct{ servers, database, user, password, schema string }

type settings struct {
	place
	pool *pgxpool.Config
	// timeout bounds each statement.
	timeout time.Duration
	// hostTTL is how long a silent host's consumers keep their messages.
	hostTTL time.Duration
	// appConns is how many connections each app's own statements may use, and allAppConns how many all apps' may.
	appConns, allAppConns int
	// unprepared keeps statements from being prepared under a name.
	unprepared bool
}

func readSettings(options *option.Reader) (s settings, err error) {
	for _, name := range []string{"useAzureAD", "useAWSIAM"} {
		if options.Bool(name) {
			options.Refuse(name, "is not supported; give a password")
		}
	}
	if s.schema = cmp.Or(options.String("berthSchema"), "berth"); !schemaName.MatchString(s.schema) {
		options.Refuse("berthSchema", "must be up to 20 small letters, digits and underscores")
	}
	switch options.String("queryExecMode") {
	case "", "cache_statement":
	case "cache_describe", "describe_exec", "exec", "simple_protocol":
		s.unprepared = true
	default:
		options.Refuse("queryExecMode", "must be cache_statement, cache_describe, describe_exec, exec or simple_protocol")
	}
	if s.timeout = seconds(options, 20*time.Second, "timeout", "timeoutInSeconds"); s.timeout < time.Second {
		options.Refuse("timeout", "must be at least a second")
	}
	s.hostTTL = max(options.Duration("processingTimeout", 15*time.Second), time.Second)
	s.appConns, s.allAppConns = options.Int("sqlMaxConns", 8, 1), options.Int("sqlTotalConns", 32, 1)

	if s.pool, err = parseConnection(options); err != nil {
		return s, err
	}
	s.pool.MaxConns = int32(max(cmp.Or(options.Int("maxConns", 0, 0), 10), reservedConns+1))
	s.pool.MaxConnIdleTime = cmp.Or(seconds(options, 0, "connectionMaxIdleTime"), s.pool.MaxConnIdleTime)
	conn := s.pool.ConnConfig
	s.unprepared = s.unprepared || conn.DefaultQueryExecMode != pgx.QueryExecModeCacheStatement || conn.StatementCacheCapacity == 0
	conn.DescriptionCacheCapacity = max(conn.DescriptionCacheCapacity, 128)
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, 5*time.Second)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "berth")
	conn.RuntimeParams["client_encoding"] = "UTF8"
	if conn.ValidateConnect == nil {
		conn.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite // so that a list of servers leads to the primary
	}
	s.servers, s.database, s.user, s.password = serversOf(conn), conn.Database, conn.User, conn.Password
	return s, nil
}

// seconds reads the first of the options that is given. As in Dapr, a bare number counts seconds.
func seconds(options *option.Reader, fallback time.Duration, names ...string) time.Duration {
	for _, name := range names {
		text := options.String(name)
		if _, err := strconv.Atoi(text); err == nil {
			text += "s"
		}
		if d, err := time.ParseDuration(text); err == nil {
			return d
		} else if text != "" {
			options.Refuse(name, `must be a number of seconds, or a duration such as "20s"`)
		}
	}
	return fallback
}

func serversOf(conn *pgx.ConnConfig) string {
	servers := fmt.Sprintf("%s:%d", conn.Host, conn.Port)
	for _, other := range conn.Fallbacks { // each server is there twice if it may be tried without TLS
		if server := fmt.Sprintf("%s:%d", other.Host, other.Port); !strings.HasSuffix(servers, server) {
			servers += "," + server
		}
	}
	return servers
}

var keywordQuoter = strings.NewReplacer(`\`, `\\`, `'`, `\'`)

// parseConnection lays the options that name a part of the connection over the connection string.
func parseConnection(options *option.Reader) (*pgxpool.Config, error) {
	text := cmp.Or(options.String("connectionString"), options.String("url"))
	isURL := IsURL(text)
	if isURL {
		if err := checkURL(text); err != nil {
			return nil, err
		}
	}
	for _, part := range [][2]string{
		{"host", cmp.Or(options.String("hostaddr"), options.String("host"))}, {"port", options.String("port")}, {"dbname", options.String("database")},
		{"user", options.String("user")}, {"password", options.Raw("password")}, {"sslrootcert", options.String("sslRootCert")},
	} {
		escaped := part[0] + "=" + strings.ReplaceAll(url.QueryEscape(part[1]), "+", "%20")
		switch {
		case part[1] == "":
		case !isURL:
			text += " " + part[0] + "='" + keywordQuoter.Replace(part[1]) + "'"
		case strings.Contains(text, "?"):
			text += "&" + escaped
		default:
			text += "?" + escaped
		}
	}
	if text == "" {
		return nil, errors.New("option connectionString is required, or else host and the other parts of one")
	}
	config, err := pgxpool.ParseConfig(text)
	if file, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return nil, fmt.Errorf("the connection string names a file that cannot be read: %w", file)
	} else if err != nil { // pgx's own words may quote the password
		return nil, errors.New("the connection string is not valid; write postgres://user:password@host:5432/database or host=… user=… dbname=…, and check its port and sslmode")
	}
	return config, nil
}

// checkURL refuses a URL in which part of a password would be taken for a server or a database, and so be logged.
func checkURL(text string) error {
	_, rest, _ := strings.Cut(text, "://")
	end := strings.IndexAny(rest+"/", "/?#")
	strayAt := strings.Contains(rest[end:], "@") && !strings.Contains(rest[:end], "@") && !strings.Contains(rest[end:strings.LastIndex(rest, "@")], "=")
	if strayAt || strings.Count(rest[:end], "@") > 1 {
		return errors.New("the URL's password has a /, ?, # or @, which must be percent-encoded")
	}
	return nil
}
