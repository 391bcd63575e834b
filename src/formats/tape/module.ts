// Built from wasm/index.ts by `deno task wasm`. Do not edit.
// deno-fmt-ignore
export const MODULE_BASE64: string = "AGFzbQEAAAABCgJgAn9/AGAAAX8DAwIAAQUDAQAAByQDC2dldEhlYXBCYXNlAAEJcGxhY2VUYXBlAAAGbWVtb3J5AgAKCgICAAsFAEGACAs=";
