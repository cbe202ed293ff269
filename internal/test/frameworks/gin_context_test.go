package frameworks

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// gin takes each request's context from a pool, so one client's requests in a row mostly get the same one.
func TestBackgroundLoadKeepsItsTenantWhenGinReusesTheContext(t *testing.T) {
	cache, err := decorate.New()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = cache.Close() }()
	tenantOf := func(ctx context.Context) string { tenant, _ := ctx.Value("tenant").(string); return tenant }
	plans, err := decorate.Define(cache, keys.Via(keys.Exact[string, string]("plan"), func(ctx context.Context, _ struct{}) (string, error) {
		return tenantOf(ctx), nil
	}))
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan struct{})
	plan := plans.LoadInBackground(func(context.Context, struct{}) (string, error) { return "loading", nil }).
		Wrap(func(ctx context.Context, _ struct{}) (string, error) {
			<-served
			return "the plan of " + tenantOf(ctx), nil
		})
	engine := gin.New()
	engine.GET("/:tenant", func(c *gin.Context) {
		c.Set("tenant", c.Param("tenant"))
		text, _ := plan(c, struct{}{})
		c.String(http.StatusOK, text)
	})
	get := func(tenant rune) string {
		w := httptest.NewRecorder()
		engine.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/"+string(tenant), nil))
		return w.Body.String()
	}

	const tenants = "abcdefgh"
	for _, tenant := range tenants {
		get(tenant)
	}
	close(served)
	for _, tenant := range tenants {
		redistest.Eventually(t, "the plan is loaded", func() bool { return get(tenant) != "loading" })
		if got := get(tenant); got != "the plan of "+string(tenant) {
			t.Errorf("tenant %c got %q", tenant, got)
		}
	}
}
