package s3

import (
	"strings"
	"testing"
)

var addresses = map[string]Address{
	"http://localhost:9000/bucket": {false, "localhost:9000", "bucket", ""},
	"https://[::1]/bucket/a/b/":    {true, "[::1]", "bucket", "a/b/"},
	"s3.example/bucket/me@home":    {true, "s3.example", "bucket", "me@home/"},

	"": {}, "https://host": {}, "host/b": {}, "host/bad bucket": {}, "ftp://host/bucket": {}, "host/bucket/../x": {},
	"https://id:hush@host/bucket": {}, "https://id:hush/more@host/bucket": {}, "host?hush/bucket": {},
}

func TestParseAddress(t *testing.T) {
	for text, want := range addresses {
		got, err := ParseAddress(text)
		if got != want || (err != nil) != (want == Address{}) || err != nil && strings.Contains(err.Error(), "hush") {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	for text := range addresses {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := ParseAddress(text); err == nil {
			if again, err := ParseAddress(a.url().Scheme + "://" + a.Host + "/" + a.Bucket + "/" + a.Prefix); again != a {
				t.Errorf("%+v came back as %+v, %v", a, again, err)
			}
		}
	})
}
