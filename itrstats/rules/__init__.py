"""What a rule is: conditions on the user's columns, budgets, and small trees."""
