// Prints what pgx sees at a URL.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

var ctx = context.Background()

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func show(rows pgx.Rows, err error) {
	for must(rows, err).Next() {
		fmt.Println(must(rows.Values()))
	}
	fmt.Println(must(rows.CommandTag(), rows.Err()))
}

func main() {
	db := must(pgx.Connect(ctx, os.Args[1]))
	defer db.Close(ctx)
	fmt.Println(db.Ping(ctx))
	db.TypeMap().RegisterTypes(must(db.LoadTypes(ctx, []string{"mood", "_mood", "place"})))

	joined := time.Date(2020, 6, 1, 8, 0, 0, 0, time.UTC)
	for _, mode := range []pgx.QueryExecMode{
		pgx.QueryExecModeCacheStatement,
		pgx.QueryExecModeDescribeExec,
		pgx.QueryExecModeExec,
		pgx.QueryExecModeSimpleProtocol,
	} {
		show(db.Query(ctx, "SELECT * FROM people ORDER BY id", mode))
		filter := "id = ANY($1) AND joined = $2 AND mood = $3 AND balance < $4"
		show(db.Query(ctx, "SELECT name FROM people WHERE "+filter, mode, []int32{1, 2}, joined, "happy", 0.5))
	}

	tx := must(db.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}))
	batch := &pgx.Batch{}
	for id := range 3 {
		batch.Queue("SELECT count(*), max(total) FROM sales.orders WHERE person_id = $1", id)
	}
	results := tx.SendBatch(ctx, batch)
	for range 3 {
		show(results.Query())
	}
	fmt.Println(results.Close())

	var failure *pgconn.PgError
	_, err := tx.Exec(ctx, "SELECT id / $1 FROM people", 0)
	fmt.Println(errors.As(err, &failure), failure.Code, tx.Commit(ctx))
	fmt.Println(must(db.PgConn().CopyTo(ctx, os.Stdout, "COPY (SELECT * FROM people ORDER BY id) TO STDOUT")))
}
