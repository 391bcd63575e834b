// The kernels that work on a tape. `Kernels` in src/formats/tape/kernels.ts describes them to TypeScript.
export { getHeapBase, placeTape } from "./tape";
export { writeCsvRows } from "./csv";
export { findLastByte, findNotationRow, findTellingCsvRow } from "./csv_survey";
export { checkContainers, countParts, dealMembers, listParts } from "./containers";
export { prepareJson, tokenizeJson, tokenizeJsonLines, tokenizeJsonMessages } from "./json";
export { measureStrings, readFixed, readStrings } from "./leaves";
export { clearNames } from "./member_names";
export { observeRecords, observeValue } from "./observer";
export { hasBytesAt, isAscii } from "./bytes";
