package web

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
)

var (
	//go:embed page.html
	skeleton string
	//go:embed page.css
	style string
	//go:embed page.js
	script string
)

// servePage sends one document, whose policy lets the browser run and load nothing else.
func servePage(w http.ResponseWriter, _ *http.Request) {
	digest := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return base64.StdEncoding.EncodeToString(sum[:])
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", fmt.Sprintf(
		"default-src 'none'; connect-src 'self'; img-src data:; style-src 'sha256-%s'; script-src 'sha256-%s'; frame-ancestors 'none'",
		digest(style), digest(script)))
	_, _ = io.WriteString(w, strings.NewReplacer("<style>", "<style>"+style, "<script>", "<script>"+script).Replace(skeleton))
}
