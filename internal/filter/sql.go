package filter

import (
	"fmt"
	"strconv"
	"strings"
)

var sqlOperators = map[Op]string{Eq: "=", Ne: "<>", Lt: "<", Lte: "<=", Gt: ">", Gte: ">="}

// Dialect is how a database writes names and parameters.
type Dialect struct {
	quote    string
	numbered bool
	// taken is how many numbers the statement's other parameters have.
	taken int
}

// Postgres is PostgreSQL's dialect, for a statement that has so many parameters of its own.
func Postgres(taken int) Dialect { return Dialect{quote: `"`, numbered: true, taken: taken} }

// DialectNamed returns a dialect. The empty name is standard SQL.
func DialectNamed(name string) (Dialect, error) {
	switch strings.ToLower(name) {
	case "", "ansi":
		return Dialect{quote: `"`}, nil
	case "postgres", "postgresql":
		return Postgres(0), nil
	case "mysql", "sqlite": // SQLite reads an unknown name in double quotes as a string
		return Dialect{quote: "`"}, nil
	}
	return Dialect{}, fmt.Errorf("the SQL dialect %q is not one of ansi, postgres, mysql, sqlite", name)
}

// SQL is a condition for a WHERE clause. Values are never part of its text.
type SQL struct {
	Where  string  `json:"where"`
	Params []Value `json:"params"`
}

// SQL returns the filter for a table that has a column for each attribute.
func (e Expr) SQL(dialect Dialect) SQL {
	w := sqlWriter{Dialect: dialect, params: []Value{}}
	where := w.condition(e)
	return SQL{where, w.params}
}

type sqlWriter struct {
	Dialect
	params []Value
}

func (w *sqlWriter) condition(e Expr) string {
	switch {
	case e.Equal(Everything):
		return "1 = 1"
	case e.Equal(Nothing):
		return "1 = 0"
	case e.Op == opNot:
		// NOT would leave a comparison with NULL unknown, and drop the row.
		return "(" + w.condition(e.Operands[0]) + ") IS NOT TRUE"
	case e.Op == opAnd, e.Op == opOr:
		parts := make([]string, len(e.Operands))
		for i, operand := range e.Operands {
			parts[i] = w.condition(operand)
		}
		return "(" + strings.Join(parts, " "+strings.ToUpper(string(e.Op))+" ") + ")"
	}

	column := w.quote + strings.ReplaceAll(e.Field, w.quote, w.quote+w.quote) + w.quote
	if e.isPresence() {
		return column + " IS NOT NULL"
	}
	placeholders := make([]string, len(e.Values))
	for i, value := range e.Values {
		w.params = append(w.params, value)
		if placeholders[i] = "?"; w.numbered {
			placeholders[i] = "$" + strconv.Itoa(w.taken+len(w.params))
		}
	}
	if e.Op == In {
		return column + " IN (" + strings.Join(placeholders, ", ") + ")"
	}
	return column + " " + sqlOperators[e.Op] + " " + placeholders[0]
}
