"""The words of a coexpression report."""

from typing import Any

READING = (
    "Two loci split the samples into the cells 00, 01, 10 and 11, and r is the two genes' correlation in each. Cells "
    "with the same digit in the pattern share a correlation. With small cells the p-values are optimistic: trust the "
    "false discovery rate from permutations."
)
CITATIONS = ("Wang L, Zheng W, Zhao H, Deng M (2013). PLoS Genet 9(3):e1003414.",)


def methods(record: dict[str, Any]) -> str:
    options = record["options"]
    sentences = [
        f"Pairs of loci were tested for a joint effect on the correlation of pairs of genes by Epistasis-2D (Wang et "
        f"al. 2013) in fastscan {record['version']}, on normal scores of {record['samples']['used']:,} samples.",
        f"A pair of loci needed {options['min_cell']} samples in each genotype cell, and modules with a marginal "
        f"Wilcoxon p of at most {options['marginal_p']:g} were excluded.",
        f"A hit had a likelihood-ratio p under {options['max_p']:g}, which neither locus explained alone.",
    ]
    if "loci" in record:
        screen = "an exact bound" if record["pa_cutoff"] is None else f"a PA-score above {record['pa_cutoff']:g}"
        sentences.append(
            f"Markers that differed in at most {options['merge_within']} samples were merged, leaving "
            f"{record['loci']:,} "
            f"loci for {record['genes']:,} genes. The {record['tests']:,} modules were screened by {screen}, and "
            f"{record['gene_pairs']:,} gene pairs had a hit."
        )
    if record.get("fdr") is not None:
        sentences.append(
            f"By {options['permutations']} permutations of the samples, the false discovery rate was "
            f"{record['fdr']:.2g}."
        )
    return " ".join(sentences)
