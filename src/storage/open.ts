import { SiltError } from "../errors.ts";
import { LocalStorage } from "./local.ts";
import type { Storage } from "./storage.ts";

/** The storage at a location that a user gave. Opening creates nothing. */
export function openStorage(location: string): Promise<Storage> {
  const scheme = /^([a-z][a-z0-9+.-]+):\/\//i.exec(location)?.[1];
  if (scheme) return Promise.reject(new SiltError("usage", `cannot open a ${scheme}:// location: give a folder`));
  if (location === "") return Promise.reject(new SiltError("usage", "the location is empty: give a folder"));
  return Promise.resolve(new LocalStorage(location));
}
