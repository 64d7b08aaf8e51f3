package main

func (c *comparison) drawProfiles(string) error { return nil }
