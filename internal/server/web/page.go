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

// policyFormat lets the browser run the page's own style and script, which it names by their digests, and ask this
// server for data. It allows nothing else.
const policyFormat = "default-src 'none'; connect-src 'self'; img-src data:; " +
	"style-src 'sha256-%s'; script-src 'sha256-%s'; frame-ancestors 'none'"

// servePage sends the live page as one document, with its style and script inside.
func servePage(w http.ResponseWriter, _ *http.Request) {
	policy := fmt.Sprintf(policyFormat, policyDigest(style), policyDigest(script))
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)

	inline := strings.NewReplacer("<style>", "<style>"+style, "<script>", "<script>"+script)
	_, _ = io.WriteString(w, inline.Replace(skeleton))
}

func policyDigest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.StdEncoding.EncodeToString(sum[:])
}
