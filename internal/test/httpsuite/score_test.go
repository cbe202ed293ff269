package main

import "testing"

func TestScoreFollowsDependenciesAndLeavesBrowsersOut(t *testing.T) {
	tests := []test{
		{ID: "good"}, {ID: "bad", Kind: "check"}, {ID: "dependent", DependsOn: []string{"bad"}},
		{ID: "browser", BrowserOnly: true}, {ID: "missing", Kind: "required"},
	}
	got := scoreOf("required", tests, results{"good": []byte("true"), "dependent": []byte("true"), "bad": []byte(`["a"]`)})
	want := score{"required", 1, 3, "failed required dependent: it depends on bad\nfailed required missing: it did not run\n"}
	if got != want {
		t.Errorf("got %#v", got)
	}
}
