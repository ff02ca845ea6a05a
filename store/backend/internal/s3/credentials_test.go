package s3

import (
	"os"
	"strings"
	"testing"
)

func TestCredentials(t *testing.T) {
	const file = "[default]\naws_access_key_id=file\naws_secret_access_key=hush\n" +
		"[other]\naws_access_key_id=profile\naws_secret_access_key=hush\n"
	for _, c := range []struct {
		env      string
		file     string
		instance bool
		want     string // the access key, or "" for an error
	}{
		{"ACCESS_KEY_ID=env SECRET_ACCESS_KEY=hush", file, true, "env"},
		{"", file, true, "file"},
		{"PROFILE=other", file, false, "profile"},
		{"", "", true, "instance"},
		{"", "", false, ""},
		{"SECRET_ACCESS_KEY=hush", file, false, ""},
		{"PROFILE=missing", file, false, ""},
		{"", "[default]\naws_secret_access_key hush\n", false, ""},
	} {
		asked := isolate(t)
		for setting := range strings.FieldsSeq(c.env) {
			name, value, _ := strings.Cut(setting, "=")
			t.Setenv("AWS_"+name, value)
		}
		if c.file != "" {
			must(t, os.WriteFile(os.Getenv("AWS_SHARED_CREDENTIALS_FILE"), []byte(c.file), 0o600))
		}
		p := &provider{instance: c.instance}
		value, err := p.Retrieve()
		if value.AccessKeyID != c.want || (err != nil) != (c.want == "") || p.IsExpired() != (err != nil) ||
			(asked.Load() > 0) != (c.want == "instance") {
			t.Errorf("%+v: got %q, %v", c, value.AccessKeyID, err)
		}
		if err != nil && (strings.Contains(err.Error(), "hush") || missing(err)) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
