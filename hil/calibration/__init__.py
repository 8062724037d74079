"""From a user's files to the arrays that a fit takes."""
