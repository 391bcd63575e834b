"""Usage: lxml_pubmed.py FOLDER TABLE. Two processes parse the files. Their PMIDs are distinct, so it only appends."""
import gzip
import hashlib
import multiprocessing
import os
import re
import sys

import pyarrow as pa
from lxml import etree

TEXTS = ["last_name", "fore_name", "initials", "suffix", "collective_name", "orcid"]
SCHEMA = pa.schema(
    [("pmid", pa.int64()), ("pmid_version", pa.int32()), ("author_position", pa.int32())]
    + [(name, pa.string()) for name in TEXTS]
    + [("affiliations", pa.list_(pa.string())), ("article_author_hash", pa.string()), ("pub_year", pa.int32())]
)
SLOTS = {"LastName": 0, "ForeName": 1, "Initials": 2, "Suffix": 3, "CollectiveName": 4}
DATES = ["Journal/JournalIssue/PubDate/Year", "Journal/JournalIssue/PubDate/MedlineDate", "ArticleDate/Year"]
YEAR = re.compile(r"\d{4}")
ORCID = re.compile(r"(\d{4})-?(\d{4})-?(\d{4})-?(\d{3}[\dX])$")


def text(element):
    whole = "".join(element.itertext()) if len(element) else element.text
    return " ".join(whole.split()) or None if whole else None


def year_of(article):
    for path in DATES:
        found = YEAR.search(article.findtext(path) or "")
        if found:
            return int(found[0])


def author_row(author):
    texts, affiliations = [None] * 6, []
    for child in author:
        slot = SLOTS.get(child.tag)
        if slot is not None:
            texts[slot] = text(child)
        elif child.tag == "AffiliationInfo":
            affiliations += [text(each) for each in child.iterchildren("Affiliation")]
        elif child.tag == "Identifier" and child.get("Source") == "ORCID":
            found = ORCID.search(child.text or "")
            texts[5] = found and "-".join(found.groups())
    return *texts, affiliations


def parse(path):
    rows = []
    with gzip.open(path) as file:
        for _, citation in etree.iterparse(file, tag="PubmedArticle", resolve_entities=False, remove_blank_text=True):
            pmid, article = citation[0].find("PMID"), citation[0].find("Article")
            head = int(pmid.text), int(pmid.get("Version", 1))
            tail = hashlib.sha256(pmid.text.encode()).hexdigest(), year_of(article)
            authors = [each for each in article.iterfind("AuthorList/Author") if each.get("ValidYN") != "N"]
            rows += [(*head, position, *author_row(each), *tail) for position, each in enumerate(authors, 1)]
            citation.clear()
            while citation.getprevious() is not None:
                del citation.getparent()[0]
    return pa.table(list(zip(*rows)), schema=SCHEMA)


if __name__ == "__main__":
    folder, location = sys.argv[1:]
    with multiprocessing.Pool(2) as pool:
        from deltalake import write_deltalake

        tables = pool.imap(parse, sorted(os.path.join(folder, name) for name in os.listdir(folder)))
        batches = pa.RecordBatchReader.from_batches(SCHEMA, (batch for table in tables for batch in table.to_batches()))
        write_deltalake(location, batches, partition_by=["pub_year"])
    os._exit(0)  # deltalake's threads can abort the interpreter while it shuts down.
