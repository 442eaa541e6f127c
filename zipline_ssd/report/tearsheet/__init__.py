"""The tear sheet: its charts, its sections and their templates."""
