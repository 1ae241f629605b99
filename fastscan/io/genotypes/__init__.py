"""SNP genotypes in every format, as blocks of variants over all samples."""
