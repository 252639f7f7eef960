"""What a search maximises: a criterion of the information of a design, averaged over prior draws."""
