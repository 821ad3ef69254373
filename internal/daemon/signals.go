package daemon

import (
	"context"
	"errors"
	"reflect"

	"bstproxy/internal/config"
)

// followSignals returns when the daemon is to stop.
func (d *daemon) followSignals(ctx context.Context, started <-chan struct{}) {
	select {
	case <-started:
	case <-d.Stops:
		return
	case <-ctx.Done():
		return
	}
	for {
		select {
		case <-d.Reloads:
			if err := d.reload(); err != nil {
				d.Log.Error("not all was reloaded", "error", err)
			}
		case <-d.Stops:
			d.drain(ctx)
			return
		}
	}
}

func (d *daemon) drain(ctx context.Context) {
	if d.server == nil {
		return
	}
	d.Log.Info("draining", "connections", d.counters.Connections.Load(), "at_most", d.Settings.DrainTimeout.String())
	ctx, cancel := context.WithTimeout(ctx, d.Settings.DrainTimeout)
	defer cancel()
	go func() {
		select {
		case <-d.Stops:
			cancel()
		case <-ctx.Done():
		}
	}()
	if left := d.server.Drain(ctx); left > 0 {
		d.Log.Warn("ending connections that are still at work", "connections", left)
	}
}

// reload changes nothing unless the settings are valid.
func (d *daemon) reload() error {
	now, err := d.Reread()
	if err != nil {
		return err
	}
	if old, c := d.Settings.Cluster, now.Cluster; old != nil && old.TLS != nil && c != nil && c.TLS != nil {
		if err := d.node.LoadCertificates(*c.TLS); err != nil {
			return err
		}
	}
	if d.server != nil {
		if now.Backend.Addr != d.Settings.Backend.Addr || now.Backend.User != d.Settings.Backend.User {
			return errors.New("the backend's address or account has changed, which needs a restart")
		}
		if err := d.keys.Load(now); err != nil {
			return err
		}
		if err := d.server.SetTables(now.BST.Tables); err != nil {
			return err
		}
	}
	if !reflect.DeepEqual(fixedPart(now), fixedPart(d.Settings)) {
		d.Log.Warn("settings other than tables, certificates and the backend's password have changed, and need a restart")
	}
	d.Log.Info("reloaded")
	return nil
}

func fixedPart(c config.Config) config.Config {
	c.Backend = c.Backend.Clone()
	c.TLS, c.BackendTLS, c.Backend.Passwd = nil, nil, ""
	c.SelfSigned = false
	if c.BST.Tables = nil; c.Cluster != nil {
		c.Cluster = new(*c.Cluster)
		if c.Cluster.TLS != nil {
			c.Cluster.TLS = &config.TLSFiles{}
		}
	}
	return c
}
