package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/spf13/cobra"

	"bstproxy/internal/config"
	"bstproxy/internal/engine"
	"bstproxy/internal/ledger"
	"bstproxy/internal/proxy"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "serve",
		Short:   "Run the proxy",
		Example: "  bstproxy serve --backend 'root@tcp(127.0.0.1:3306)/' --tables 'bank.*'",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := config.Load(cmd.Flags())
			if err != nil {
				return err
			}
			return serve(cmd.Context(), settings, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
		},
	}
	config.AddFlags(cmd.Flags())
	return cmd
}

func serve(ctx context.Context, settings config.Config, log *slog.Logger) (err error) {
	// Listening first finds a taken port before the backend is touched. Clients queue until recovery is done.
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", settings.Listen)
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	defer listener.Close()
	records, err := ledger.Open(settings.DataDir)
	if err != nil {
		return fmt.Errorf("data_dir: %w", err)
	}
	defer func() { err = errors.Join(err, records.Close()) }()
	server, err := proxy.Open(ctx, engine.Options{BST: settings.BST, Backend: settings.Backend, Ledger: records, Log: log})
	if err != nil {
		return err
	}
	log.Info("serving", "listen", listener.Addr().String(), "backend", settings.Backend.Addr)
	server.Serve(ctx, listener)
	return nil
}
