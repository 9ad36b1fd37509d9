"""What strategies are built from: boxes of points, climbs, paired comparisons and sampling."""
