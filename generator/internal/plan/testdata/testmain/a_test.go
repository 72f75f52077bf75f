package testmain

import "testing"

func TestMain(t *testing.T) {}
