package engine

import (
	"cmp"
	"fmt"

	"bstproxy/internal/rewriter"
	"bstproxy/internal/wire"
)

// dynamic handles PREPARE, EXECUTE and DEALLOCATE. It reads the text that they
// stand for, so that an EXECUTE is routed as that statement would be.
func (s *Session) dynamic(r *Request) (wire.End, error) {
	handle := r.Handle()
	source := s.handles[handle]
	if r.Kind == rewriter.Prepare || handle == "" {
		var err error
		if source, err = s.readSource(r); err != nil {
			return wire.End{}, err
		}
	}
	if source != nil && s.cluster != nil && r.Kind != rewriter.Deallocate {
		if err := s.cluster.Check(source); err != nil {
			return wire.End{}, err
		}
	}
	if r.Kind == rewriter.Execute {
		return s.executeSource(r, source)
	}
	delete(s.handles, handle)
	if r.Kind == rewriter.Prepare && source == nil {
		s.handles = nil // we may be wrong about which name it is, too
	}
	end, err := s.send(r, 0, r.Sink)
	if err == nil && end.Err == nil && r.Kind == rewriter.Prepare && source != nil {
		if s.handles == nil {
			s.handles = map[string]*Request{}
		}
		s.handles[handle] = source
	}
	return end, err
}

// readSource returns nil if the text cannot be known.
func (s *Session) readSource(r *Request) (*Request, error) {
	span, ok := r.Source()
	if !ok || s.settings.converts || r.Binary || !isASCII(r.Handle()) {
		return nil, nil
	}
	var text []byte
	q := r.NewSQL().Add("SELECT CAST(CONVERT((").Copy(span).Add(") USING ", s.settings.literalsIn, ") AS BINARY) LIMIT 1")
	end, err := s.sendSpliced(r, q, &wire.RowSink{OnRow: func(row wire.Row) error {
		text = row[0]
		return nil
	}})
	if err != nil || end.Err != nil {
		return nil, err
	}
	st, _ := s.e.shapes.Read(text, s.settings.dialect, false)
	return &Request{Statement: st, Database: cmp.Or(s.elsewhere, s.settings.database)}, nil
}

func (s *Session) executeSource(r, source *Request) (wire.End, error) {
	if source == nil || source.Dialect != r.Dialect || source.Kind >= rewriter.Prepare {
		if s.holdsTerminated() {
			return wire.End{}, errPreparedState
		}
		defer func() { s.settings.current = false }()
		return s.routeChecked(r)
	}
	if !r.Binds(source.Statement) {
		return s.executeSource(r, nil)
	}
	// Execute goes on to treat r as the statement that it stands for.
	via := *r
	r.Statement, r.Database, r.via = source.Statement, source.Database, &via
	return s.dispatch(r)
}

// executeSpliced runs SQL made from the text of an EXECUTE. Its arguments stay parameters,
// since a variable in their place would bring a type and a collation of its own.
func (s *Session) executeSpliced(via *Request, q *rewriter.SQL, sink wire.Sink) (wire.End, error) {
	arguments, execute := via.Arguments(), via.NewSQL().Add("EXECUTE _bst USING")
	for i, n := range q.Params {
		execute.Add(","[:min(i, 1)]).Copy(arguments[n])
	}
	ends, err := s.backend.Pipeline(fmt.Sprintf("SET @_bst_sql = X'%x'", q.Text), "PREPARE _bst FROM @_bst_sql")
	for _, end := range ends {
		if err == nil && end.Err != nil {
			return end, nil
		}
	}
	if err != nil {
		return wire.End{}, err
	}
	return s.backend.Exchange(wire.Query(execute.Text), sink)
}
