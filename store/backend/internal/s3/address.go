package s3

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"strings"

	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// An Address is a place in a bucket.
type Address struct {
	Secure bool
	Host   string // with the port, if any
	Bucket string
	Prefix string // empty, or ending in a slash
}

// ParseAddress reads what follows "s3:". Errors do not repeat the text, which may hold a secret.
func ParseAddress(s string) (Address, error) {
	const form = "write s3:https://HOST/BUCKET[/PREFIX]"
	rest, plain := strings.CutPrefix(s, "http://")
	if !plain {
		rest = strings.TrimPrefix(strings.TrimPrefix(s, "https://"), "//")
	}
	// A secret key may contain slashes, so the @ after it can turn up in any part.
	if before, _, found := strings.Cut(rest, "@"); found && (!strings.Contains(before, "/") || hasPassword(before)) {
		return Address{}, errors.New("an S3 location cannot hold credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	host, rest, _ := strings.Cut(rest, "/")
	bucket, prefix, _ := strings.Cut(rest, "/")
	if u, err := url.Parse("//" + host); err != nil || u.Host != host || u.Hostname() == "" || strings.HasSuffix(host, ":") {
		return Address{}, errors.New("bad host in the S3 location: " + form)
	}
	if bucket == "" {
		return Address{}, errors.New("no bucket in the S3 location: " + form)
	}
	if err := s3utils.CheckValidBucketName(bucket); err != nil {
		return Address{}, fmt.Errorf("bad bucket name in the S3 location: %s", strings.ToLower(err.Error()))
	}
	if prefix = strings.Trim(prefix, "/"); prefix != "" {
		if !fs.ValidPath(prefix) || prefix == "." {
			return Address{}, errors.New(`bad prefix in the S3 location: it must be UTF-8, without "//", "." or ".."`)
		}
		prefix += "/"
	}
	return Address{!plain, host, bucket, prefix}, nil
}

// hasPassword reports whether s starts with NAME: and something other than a port.
func hasPassword(s string) bool {
	host, _, _ := strings.Cut(s, "/")
	_, err := url.Parse("//" + host)
	return err != nil
}

func (a Address) url() url.URL {
	if a.Secure {
		return url.URL{Scheme: "https", Host: a.Host}
	}
	return url.URL{Scheme: "http", Host: a.Host}
}
