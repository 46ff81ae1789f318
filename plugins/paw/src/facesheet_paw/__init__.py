"""The partitioned aperture wavefront sensor."""
