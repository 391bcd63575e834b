/** Turns the binary forms of keys and certificates into PEM. It is loaded only when a setting names one. */
import type { Buffer } from "node:buffer";
import jks from "jks-js";
// @ts-types="@types/node-forge"
import forge from "node-forge";

const JKS_MAGIC = 0xfeedfeed;

export interface Passwords {
  readonly store?: string;
  readonly key?: string;
}

/** All that a JKS or PKCS12 store holds, whatever its name or `ssl.*.type` says: Java does not trust those either. */
export function storeToPem(bytes: Buffer, passwords: Passwords): string {
  if (bytes.length >= 4 && bytes.readUInt32BE(0) === JKS_MAGIC) {
    const entries = Object.values(jks.toPem(bytes, passwords.store ?? "", passwords.key));
    return entries.flatMap(({ key, cert, ca }) => [key, cert, ca]).join("\n");
  }
  const { asn1, pki } = forge;
  const { safeContents } = forge.pkcs12.pkcs12FromAsn1(asn1.fromDer(bytes.toString("latin1")), passwords.store ?? "");
  return safeContents.flatMap(({ safeBags }) => safeBags).map((bag) => {
    // forge parses what is RSA, and leaves the rest as it found it.
    if (bag.type === pki.oids.certBag) return pem("CERTIFICATE", bag.cert ? pki.certificateToAsn1(bag.cert) : bag.asn1);
    return bag.key ? pki.privateKeyToPem(bag.key) : pem("PRIVATE KEY", bag.asn1);
  }).join("\n");
}

/** For the 3DES keys that Java asks for and Deno cannot open. */
export function decryptOldKey(key: string, password: string): string {
  return pem("PRIVATE KEY", forge.pki.decryptPrivateKeyInfo(forge.pki.encryptedPrivateKeyFromPem(key), password));
}

function pem(type: string, content: forge.asn1.Asn1): string {
  return forge.pem.encode({ type, body: forge.asn1.toDer(content).getBytes() });
}
