package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
	"time"

	"bstproxy/internal/coordinator/certs"
	"bstproxy/internal/testbed"
)

// Settings are a site's config file.
type Settings struct {
	Listen  string `json:"listen"`
	Backend string `json:"backend,omitempty"`
	DataDir string `json:"data_dir"`
	BST     struct {
		Tables []string `json:"tables,omitempty"`
		Grace  string   `json:"grace,omitempty"`
	} `json:"bst"`
	Cluster     Section             `json:"cluster"`
	Constraints []map[string]string `json:"constraints,omitempty"`
}

// Section is the file's cluster section.
type Section struct {
	Site         string            `json:"site"`
	Listen       string            `json:"listen"`
	Protocol     string            `json:"protocol,omitempty"`
	Presume      string            `json:"presume,omitempty"`
	Timeout      string            `json:"timeout,omitempty"`
	TreeTimeout  string            `json:"tree_timeout,omitempty"`
	Adjourn      string            `json:"adjourn,omitempty"`
	AdjournAfter string            `json:"adjourn_after,omitempty"`
	SuspendAfter string            `json:"suspend_after,omitempty"`
	Insecure     bool              `json:"insecure,omitempty"`
	TLS          map[string]string `json:"tls,omitempty"`
	Sites        map[string]Member `json:"sites"`
	Accounts     []Account         `json:"accounts,omitempty"`
}

// Member is an entry of cluster.sites.
type Member struct {
	Address string   `json:"address"`
	Schemas []string `json:"schemas,omitempty"`
	Witness bool     `json:"witness,omitempty"`
}

// Account is an entry of cluster.accounts.
type Account struct {
	ClientUser string `json:"client_user"`
	User       string `json:"user"`
	Password   string `json:"password,omitempty"`
	Site       string `json:"site,omitempty"`
}

func (s *Section) setProtocol(protocol string) {
	if s.Protocol, s.Presume = protocol, ""; protocol == PresumedCommit {
		s.Protocol, s.Presume = "2pc", "commit"
	}
}

func duration(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return d.String()
}

func (c *Cluster) configure(s *Site) (err error) {
	o, section := c.options, &s.Settings.Cluster
	s.Settings.Listen, s.Settings.DataDir = s.Addr, s.dir
	*section = Section{Site: s.Name, Listen: s.peerAddr, Timeout: duration(o.Timeout), AdjournAfter: duration(o.AdjournAfter), Insecure: !o.TLS, Sites: map[string]Member{}}
	if section.setProtocol(o.Protocol); o.TLS {
		files := certs.Files(c.dir, s.Name)
		section.TLS = map[string]string{"ca": files.CA, "cert": files.Cert, "key": files.Key}
	}
	for _, other := range c.Sites {
		member := Member{Address: other.peerAddr, Witness: other.Server == nil}
		if !member.Witness {
			member.Schemas = []string{other.Name}
		}
		if o.Relays && other != s {
			relay, err := testbed.NewRelay(other.peerAddr)
			if err != nil {
				return err
			}
			s.ToPeer[other.Name], member.Address = relay, relay.Addr()
		}
		section.Sites[other.Name] = member
	}
	if s.Server == nil {
		return nil
	}
	backend := s.Server.Addr()
	if o.Relays {
		if s.ToServer, err = testbed.NewRelay(backend); err != nil {
			return err
		}
		backend = s.ToServer.Addr()
	}
	s.Settings.Backend, s.Settings.BST.Tables, s.Settings.BST.Grace = cmp.Or(o.Account, testbed.ProxyAccount).DSN(backend, ""), []string{s.Name + ".*"}, duration(o.Grace)
	section.Accounts = []Account{{ClientUser: "root", User: "root"}, {ClientUser: testbed.App.User, User: testbed.App.User, Password: testbed.App.Password}}
	return nil
}

// Start starts or restarts the proxy with the site's Settings, and returns once it serves.
func (s *Site) Start(ctx context.Context) error {
	text, err := json.Marshal(s.Settings)
	if err == nil {
		err = os.WriteFile(s.dir+".json", text, 0o600)
	}
	if err != nil {
		return err
	}
	s.Kill()
	s.logStart = len(s.Log())
	return s.Proxy.Start(ctx)
}
