"""Studies over many designs: margins, root loci, tuning, synthesis and sliders."""
