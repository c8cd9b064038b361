package testenv

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

// PostgresPassword is that of the role berth, which owns the database berth and is no superuser.
const PostgresPassword = "s3cret-of-the-tests"

// PostgresServer is a real PostgreSQL on loopback. It is stopped when the test ends.
type PostgresServer struct {
	Addr string
	Port int

	t       testing.TB
	dir     string
	as      *syscall.SysProcAttr
	process *os.Process
	exited  chan struct{}
}

// PostgresProgram returns the path of one of PostgreSQL's programs, which Debian keeps off PATH.
func PostgresProgram(t testing.TB, name string) string {
	t.Helper()
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + name); len(found) > 0 {
		return slices.Max(found)
	}
	return Program(t, name)
}

// Postgres starts a server. Each setting is a line of postgresql.conf. Its database sorts text by
// English rules, as most do, and not by bytes. Unless a setting says so, it does not sync.
func Postgres(t testing.TB, settings ...string) *PostgresServer {
	t.Helper()
	s := newPostgres(t)
	s.run("initdb", "--no-sync", "--no-locale", "--encoding", "UTF8", "--username", "postgres", "--pgdata", s.data())
	s.write("pg_hba.conf", "host all,replication postgres 127.0.0.1/32 trust", "host all all 127.0.0.1/32 scram-sha-256")
	s.write("postgresql.conf", append([]string{"listen_addresses = '127.0.0.1'", "unix_socket_directories = ''", "fsync = off", "shared_buffers = 32MB", "jit = off"}, settings...)...)
	s.Start()
	conn := s.connect("postgres")
	defer conn.Close(context.Background())
	_, err := conn.Exec(t.Context(), "CREATE ROLE berth LOGIN CREATEROLE PASSWORD '"+PostgresPassword+"'")
	if err == nil {
		if _, err = conn.Exec(t.Context(), "CREATE DATABASE berth OWNER berth TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'"); err != nil {
			_, err = conn.Exec(t.Context(), "CREATE DATABASE berth OWNER berth") // before version 15, or without ICU
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func newPostgres(t testing.TB) *PostgresServer {
	PostgresProgram(t, "postgres")
	dir, err := os.MkdirTemp("", "berth-postgres") // the test's own folder is closed to the server's user
	if err != nil {
		t.Fatal(err)
	}
	s := &PostgresServer{t: t, dir: dir, Port: FreePort(t)}
	s.Addr = "127.0.0.1:" + strconv.Itoa(s.Port)
	t.Cleanup(func() {
		s.Stop()
		os.RemoveAll(dir)
	})
	if s.as, err = unprivileged(dir); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *PostgresServer) data() string { return filepath.Join(s.dir, "data") }

func (s *PostgresServer) command(program string, args ...string) *exec.Cmd {
	command := exec.Command(program, args...)
	command.Dir, command.SysProcAttr = s.dir, s.as
	return command
}

func (s *PostgresServer) run(program string, args ...string) {
	s.t.Helper()
	if output, err := s.command(PostgresProgram(s.t, program), args...).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func (s *PostgresServer) write(name string, lines ...string) {
	if err := os.WriteFile(filepath.Join(s.data(), name), []byte(strings.Join(lines, "\n")+"\n"), 0o644); err != nil {
		s.t.Fatal(err)
	}
}

// URL is that of the database berth, at the server's address or at those that are given.
func (s *PostgresServer) URL(addrs ...string) string {
	return fmt.Sprintf("postgres://berth:%s@%s/berth?sslmode=disable", PostgresPassword, cmp.Or(strings.Join(addrs, ","), s.Addr))
}

func (s *PostgresServer) connect(database string) (conn *pgx.Conn) {
	s.t.Helper()
	Eventually(s.t, "PostgreSQL answers", func() bool {
		select {
		case <-s.exited:
			if log := s.Log(); !strings.Contains(log[max(len(log)-500, 0):], "could not create any TCP/IP sockets") {
				s.t.Fatalf("PostgreSQL exited:\n%s", log)
			}
			s.launchServer() // some connection has its port for now
		default:
		}
		conn, _ = pgx.Connect(context.Background(), "postgres://postgres@"+s.Addr+"/"+database+"?sslmode=disable&default_query_exec_mode=simple_protocol")
		return conn != nil
	})
	return conn
}

// SQL runs statements in the database berth as a superuser. It returns the last one's rows, a line each, with | between the values.
func (s *PostgresServer) SQL(text string) string {
	s.t.Helper()
	conn := s.connect("berth")
	defer conn.Close(context.Background())
	results, err := conn.PgConn().Exec(context.Background(), text).ReadAll()
	if err != nil {
		s.t.Fatalf("%s: %v", text, err)
	}
	var lines []string
	for _, row := range results[len(results)-1].Rows {
		values := make([]string, len(row))
		for i, value := range row {
			values[i] = string(value)
		}
		lines = append(lines, strings.Join(values, "|"))
	}
	return strings.Join(lines, "\n")
}

// Log returns what the server has logged.
func (s *PostgresServer) Log() string {
	log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
	return string(log)
}

// Start starts a stopped server again, on the same port and files.
func (s *PostgresServer) Start() {
	s.t.Helper()
	s.launchServer()
	s.connect("postgres").Close(context.Background())
}

func (s *PostgresServer) launchServer() {
	s.launch(PostgresProgram(s.t, "postgres"), "-D", s.data(), "-p", strconv.Itoa(s.Port))
}

func (s *PostgresServer) launch(program string, args ...string) {
	log, err := os.OpenFile(filepath.Join(s.dir, "log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	command, exited := s.command(program, args...), make(chan struct{})
	command.Stderr = log
	if err := command.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.process, s.exited = command.Process, exited
	go func() {
		_ = command.Wait() // it ends by a signal
		close(exited)
	}()
}

// Stop ends the server as a crash would: each of its processes exits at once, and the next start recovers from the log.
func (s *PostgresServer) Stop() {
	if s.process != nil {
		_ = s.process.Signal(syscall.SIGQUIT) // it may have exited already
		<-s.exited
		s.process = nil
	}
}

// AddStandby starts a standby, which the server waits for at each commit from then on.
func (s *PostgresServer) AddStandby() *PostgresServer {
	s.t.Helper()
	standby := newPostgres(s.t)
	standby.run("pg_basebackup", "--no-sync", "--checkpoint", "fast", "--write-recovery-conf", "--pgdata", standby.data(), "--dbname", "postgres://postgres@"+s.Addr)
	standby.Start()
	s.SQL("ALTER SYSTEM SET synchronous_standby_names = '*'")
	s.SQL("SELECT pg_reload_conf()")
	Eventually(s.t, "the standby is synchronous", func() bool { return s.SQL("SELECT sync_state FROM pg_stat_replication") == "sync" })
	return standby
}

// Promote makes a standby the primary.
func (s *PostgresServer) Promote() {
	s.t.Helper()
	Eventually(s.t, "the standby is promoted", func() bool { return s.SQL("SELECT NOT pg_is_in_recovery() OR pg_promote()") == "t" })
}

// PgBouncer starts a pooler in front of the server, which gives a client a connection for one transaction at a time. It returns its address.
func (s *PostgresServer) PgBouncer() string {
	s.t.Helper()
	program := "/usr/sbin/pgbouncer"
	if _, err := os.Stat(program); err != nil {
		program = Program(s.t, "pgbouncer")
	}
	pooler := newPostgres(s.t)
	if err := os.Mkdir(pooler.data(), 0o755); err != nil {
		s.t.Fatal(err)
	}
	pooler.write("users", `"postgres" ""`)
	pooler.write("ini", "[databases]", fmt.Sprintf("* = host=127.0.0.1 port=%d auth_user=postgres", s.Port),
		"[pgbouncer]", "listen_addr = 127.0.0.1", "listen_port = "+strconv.Itoa(pooler.Port), "unix_socket_dir =",
		"pool_mode = transaction", "server_round_robin = 1", "auth_type = scram-sha-256", "auth_file = data/users")
	pooler.launch(program, "data/ini")
	Eventually(s.t, "PgBouncer answers", func() bool {
		conn, err := pgx.Connect(s.t.Context(), s.URL(pooler.Addr))
		return err == nil && conn.Close(s.t.Context()) == nil
	})
	return pooler.Addr
}
