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

// patience bounds each wait for a NameNode or DataNode.
const patience = time.Minute

// Connect returns a client for the HDFS that a location is in, and its absolute path there.
func (h Hadoop) Connect(location string) (*hdfs.Client, string, error) {
	options := hdfs.ClientOptionsFromConf(hadoopconf.HadoopConf(h))
	authority, name, err := h.resolve(location)
	if err != nil {
		return nil, "", err
	}
	options.Addresses = hadoopconf.HadoopConf(h).NamenodesForNameservice(authority)
	if options.Addresses == nil {
		if _, _, err := net.SplitHostPort(authority); err != nil {
			authority += ":8020"
		}
		options.Addresses = []string{authority}
	}
	dial := (&net.Dialer{Timeout: patience}).DialContext
	options.NamenodeDialFunc = dial
	options.DatanodeDialFunc = dial
	options.NamenodeReadTimeout = patience
	if options.KerberosClient != nil {
		options.KerberosClient, err = kerberos()
		if err != nil {
			return nil, "", fmt.Errorf("HDFS wants Kerberos: run kinit, with a ticket cache that is a file: %w", err)
		}
	} else if options.User = os.Getenv("HADOOP_USER_NAME"); options.User == "" {
		self, err := user.Current()
		if err != nil {
			return nil, "", fmt.Errorf("set HADOOP_USER_NAME: %w", err)
		}
		options.User = self.Username
	}
	c, err := hdfs.NewClient(options)
	if err != nil {
		return nil, "", fmt.Errorf("no NameNode answers at %s: %w", strings.Join(options.Addresses, ", "), err)
	}
	if !path.IsAbs(name) {
		name = path.Join("/user", c.User(), name)
	}
	return c, path.Clean(name), nil
}

// resolve splits by hand, since Hadoop's paths are not escaped as URLs are.
func (h Hadoop) resolve(location string) (authority, name string, err error) {
	scheme, authority, name := split(location)
	if scheme == "hydra" && authority != "" {
		scheme, authority, _ = split(cmp.Or(h["fs.hydra.backing."+authority], "hdfs://"+authority))
	} else if authority == "" && (scheme == "" || scheme == "hydra" || scheme == "hdfs") {
		scheme, authority, _ = split(h["fs.defaultFS"])
		if authority == "" {
			return "", "", errors.New("no HDFS is named: write hdfs://NAMENODE:PORT/PATH, or set HADOOP_CONF_DIR to a folder with core-site.xml")
		}
	}
	if scheme != "hdfs" && scheme != "hydra" {
		return "", "", fmt.Errorf("%.200q is not in HDFS: other file systems are cached only as jobs read them", location)
	}
	return authority, name, nil
}

func split(location string) (scheme, authority, name string) {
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

func kerberos() (*krb.Client, error) {
	config, err := krbconfig.Load(cmp.Or(os.Getenv("KRB5_CONFIG"), "/etc/krb5.conf"))
	if err != nil {
		return nil, err
	}
	tickets, err := credentials.LoadCCache(cmp.Or(strings.TrimPrefix(os.Getenv("KRB5CCNAME"), "FILE:"), fmt.Sprint("/tmp/krb5cc_", os.Getuid())))
	if err != nil {
		return nil, err
	}
	return krb.NewFromCCache(tickets, config)
}
