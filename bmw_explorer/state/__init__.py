"""What the user has chosen, and the work that runs behind the page. No widgets live here."""
