package survey

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/ttiproxy/ttiproxy/proxy/internal/endpoint"
	"github.com/ttiproxy/ttiproxy/proxy/internal/record"
)

// maxBatch keeps each step of a scan short for Redis's other clients.
const maxBatch = 500

// A scanner walks databases one after another, without using any key.
type scanner struct {
	endpoint *endpoint.Endpoint
	rate     int       // the most keys in a second; 0 is no limit
	resume   time.Time // when the rate allows the next batch
}

// scan gives visit up to limit names of a database's keys, in batches. Records and markers are left out.
func (s *scanner) scan(ctx context.Context, db database, limit int, visit func(*endpoint.Conn, []string) error) error {
	size := maxBatch
	if s.rate > 0 {
		size = min(max(s.rate/10, 1), maxBatch)
	}
	return withConn(ctx, s.endpoint, db.addr, db.number, func(conn *endpoint.Conn) error {
		for cursor := uint64(0); limit > 0; {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(time.Until(s.resume)):
			}
			began := time.Now()
			names, next, err := conn.Scan(ctx, cursor, "", int64(size)).Result()
			if err != nil {
				return conn.Explain(err)
			}
			if cursor = next; s.rate > 0 {
				cost := len(names)
				if cursor != 0 { // Redis has done this much work, whatever it found
					cost = max(cost, size)
				}
				s.resume = began.Add(time.Duration(cost) * time.Second / time.Duration(s.rate))
			}
			names = slices.DeleteFunc(names, func(name string) bool {
				_, isRecord := record.Owner([]byte(name))
				return isRecord
			})
			names = names[:min(len(names), limit)]
			limit -= len(names)
			if err := visit(conn, names); err != nil || cursor == 0 {
				return err
			}
		}
		return nil
	})
}

// shares yields each database with its even share of what is left of a sample, of which the
// caller counts what it has taken. The small ones come first, and leave the rest to the others.
func shares(databases []database, sample int, taken *int64) iter.Seq2[database, int] {
	return func(yield func(database, int) bool) {
		bySize := func(a, b database) int { return cmp.Compare(a.keys, b.keys) }
		for i, db := range slices.SortedStableFunc(slices.Values(databases), bySize) {
			left := sample - int(*taken)
			if left <= 0 || !yield(db, (left-1)/(len(databases)-i)+1) {
				return
			}
		}
	}
}
