package fscache

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/user"
	"path"
	"strings"
	"time"

	"github.com/colinmarc/hdfs/v2"
	"github.com/colinmarc/hdfs/v2/hadoopconf"
	krb "github.com/jcmturner/gokrb5/v8/client"
	krbconfig "github.com/jcmturner/gokrb5/v8/config"
	"github.com/jcmturner/gokrb5/v8/credentials"
)

const (
	// hdfsTimeout bounds each wait for a NameNode or DataNode.
	hdfsTimeout         = time.Minute
	defaultNameNodePort = "8020"
)

// Connect returns a client for the HDFS that a location is in, and its absolute path there.
func (h Hadoop) Connect(location string) (*hdfs.Client, string, error) {
	authority, name, err := h.resolve(location)
	if err != nil {
		return nil, "", err
	}
	options := h.clientOptions(authority)
	if err := setIdentity(&options); err != nil {
		return nil, "", err
	}
	client, err := hdfs.NewClient(options)
	if err != nil {
		return nil, "", fmt.Errorf("no NameNode answers at %s: %w", strings.Join(options.Addresses, ", "), err)
	}
	if !path.IsAbs(name) {
		name = path.Join("/user", client.User(), name)
	}
	return client, path.Clean(name), nil
}

func (h Hadoop) clientOptions(authority string) hdfs.ClientOptions {
	dialer := &net.Dialer{Timeout: hdfsTimeout}
	options := hdfs.ClientOptionsFromConf(hadoopconf.HadoopConf(h))
	options.Addresses = h.nameNodes(authority)
	options.NamenodeDialFunc = dialer.DialContext
	options.DatanodeDialFunc = dialer.DialContext
	options.NamenodeReadTimeout = hdfsTimeout
	return options
}

// nameNodes returns the addresses behind an authority, which is a name service of the configuration or else a host.
func (h Hadoop) nameNodes(authority string) []string {
	if addrs := hadoopconf.HadoopConf(h).NamenodesForNameservice(authority); addrs != nil {
		return addrs
	}
	if _, _, err := net.SplitHostPort(authority); err != nil {
		authority += ":" + defaultNameNodePort
	}
	return []string{authority}
}

// setIdentity says who the client is: by Kerberos if the configuration asks for that, and else by a user's name.
func setIdentity(options *hdfs.ClientOptions) (err error) {
	if options.KerberosClient != nil {
		options.KerberosClient, err = kerberosClient()
		if err != nil {
			return fmt.Errorf("HDFS wants Kerberos: run kinit, with a ticket cache that is a file: %w", err)
		}
		return nil
	}
	options.User = os.Getenv("HADOOP_USER_NAME")
	if options.User != "" {
		return nil
	}
	self, err := user.Current()
	if err != nil {
		return fmt.Errorf("set HADOOP_USER_NAME: %w", err)
	}
	options.User = self.Username
	return nil
}

// resolve returns the HDFS that holds a location, and the path there. A hydra:// location stands for the file system
// behind the cache, and one without an authority for the default file system.
func (h Hadoop) resolve(location string) (authority, name string, err error) {
	scheme, authority, name := splitLocation(location)
	if scheme == "hydra" && authority != "" {
		backing := cmp.Or(h["fs.hydra.backing."+authority], "hdfs://"+authority)
		scheme, authority, _ = splitLocation(backing)
	} else if authority == "" && (scheme == "" || scheme == "hydra" || scheme == "hdfs") {
		scheme, authority, _ = splitLocation(h["fs.defaultFS"])
		if authority == "" {
			return "", "", errors.New("no HDFS is named: write hdfs://NAMENODE:PORT/PATH, " +
				"or set HADOOP_CONF_DIR to a folder with core-site.xml")
		}
	}
	if scheme != "hdfs" && scheme != "hydra" {
		return "", "", fmt.Errorf("%.200q is not in HDFS: other file systems are cached only as jobs read them",
			location)
	}
	return authority, name, nil
}

// splitLocation does not use net/url, since Hadoop's paths are not escaped as URLs are.
func splitLocation(location string) (scheme, authority, name string) {
	scheme, rest, found := strings.Cut(location, ":/")
	if !found || strings.Contains(scheme, "/") {
		return "", "", location
	}
	rest, found = strings.CutPrefix(rest, "/")
	if found {
		authority, rest, _ = strings.Cut(rest, "/")
	}
	return strings.ToLower(scheme), authority, "/" + rest
}

func kerberosClient() (*krb.Client, error) {
	config, err := krbconfig.Load(cmp.Or(os.Getenv("KRB5_CONFIG"), "/etc/krb5.conf"))
	if err != nil {
		return nil, err
	}
	namedCache := strings.TrimPrefix(os.Getenv("KRB5CCNAME"), "FILE:")
	defaultCache := fmt.Sprint("/tmp/krb5cc_", os.Getuid())
	tickets, err := credentials.LoadCCache(cmp.Or(namedCache, defaultCache))
	if err != nil {
		return nil, err
	}
	return krb.NewFromCCache(tickets, config)
}
