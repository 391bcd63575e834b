// `deno check` skips what deno.json excludes, as it does fixtures/, unless another file imports it.
// This file is only ever checked, never run. tools/pin_release.ts adds a line for each release.
import "../../fixtures/releases/060100f/types.ts";
