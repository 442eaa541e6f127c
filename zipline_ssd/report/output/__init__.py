"""What all pages and files share: safe writing, HTML, plot style, and numbers as text."""
