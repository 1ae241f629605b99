"""The words of a coexpression report."""

from typing import Any

from fastscan.engine.result import Result

READING = (
    "Two loci split the samples into the cells 00, 01, 10 and 11, and r is the two genes' correlation in each. Cells "
    "with the same digit in the pattern share a correlation; one locus has only the cells 00 and 10. One odd sample "
    "can make a small p-value, so read robust_p, which leaves it out, and the false discovery rate, q_value."
)
LEADING = r"(gene_\d|locus_\d|pattern|p_value|r_\d\d|fdr|q_value|robust_p|influential_sample)$"
CITATIONS = ("Wang L, Zheng W, Zhao H, Deng M (2013). PLoS Genet 9(3):e1003414.",)


def in_words(result: Result, hit: int) -> str:
    row, alone = result.hits.iloc[hit], result.record["options"].get("loci") == 1
    loci, blocks = [row["locus_1"], row["locus_2"]][: 2 - alone], dict[str, list[str]]()
    for cell in ("00", "10") if alone else ("00", "01", "10", "11"):
        blocks.setdefault(row["pattern"][int(cell, 2)], []).append(cell)

    def genotype(locus: str, call: str) -> str:
        *alleles, turned = result.details.get("coding", {}).get(locus, ("", "", False))
        known = all(alleles) and not result.record["options"].get("collapse")
        return f"{locus} is {alleles[int(call) ^ turned]}" if known else f"{locus} is in class {call}"

    def block(cells: list[str]) -> str:
        r = sum(row[f"n_{own}"] * row[f"r_{own}"] for own in cells) / sum(row[f"n_{own}"] for own in cells)
        places = ", or ".join(" and ".join(map(genotype, loci, own)) for own in cells)
        return f"{r:.2f} {'elsewhere' if len(cells) == 3 else f'where {places}'}"

    parts = "; ".join(map(block, sorted(blocks.values(), key=len)))
    return f"The correlation of {row['gene_1']} and {row['gene_2']} is {parts}."


def methods(record: dict[str, Any]) -> str:
    options = record["options"]
    sentences = [
        f"Pairs of loci were tested for a joint effect on the correlation of pairs of genes by Epistasis-2D (Wang et "
        f"al. 2013) in fastscan {record['version']}, on normal scores of {record['samples']['used']:,} samples.",
        f"A pair of loci needed {options['min_cell']} samples in each genotype cell, and modules with a marginal "
        f"Wilcoxon p of at most {options['marginal_p']:g} were excluded.",
        f"A hit had a likelihood-ratio p under {options['max_p']:g}, which neither locus explained alone.",
    ]
    if options.get("loci") == 1:
        sentences = [
            f"Loci were tested for an effect on the correlation of pairs of genes, by the model of Wang et al. (2013) "
            f"in fastscan {record['version']}, on normal scores of {record['samples']['used']:,} samples.",
            sentences[1].replace("A pair of loci", "A locus"),
            f"A hit had a likelihood-ratio p under {options['max_p']:g}.",
        ]
    if options.get("robust"):
        sentences.append("It had to reach that both with and without the gene pair's most influential sample.")
    if removed := [
        *record.get("covariates", ()),
        *[f"{options.get('factors')} factors"] * bool(options.get("factors")),
    ]:
        sentences.append(f"Each gene was first regressed on {', '.join(removed)}.")
    if "loci" in record:
        screen = "an exact bound" if record["pa_cutoff"] is None else f"a PA-score above {record['pa_cutoff']:g}"
        sentences.append(
            f"Markers that differed in at most {options['merge_within']} samples were merged, leaving "
            f"{record['loci']:,} "
            f"loci for {record['genes']:,} genes. The {record['tests']:,} modules were screened by {screen}, and "
            f"{record['gene_pairs']:,} gene pairs had a hit."
        )
    if "expected_gene_pairs" in record:
        sentences.append(
            f"From a sample of the scan with shuffled samples, chance would give {record['expected_gene_pairs']:.2g}."
        )
    if record.get("fdr") is not None:
        sentences.append(
            f"By {options['permutations']} permutations of the samples, the false discovery rate was "
            f"{record['fdr']:.2g}."
        )
    return " ".join(sentences)
