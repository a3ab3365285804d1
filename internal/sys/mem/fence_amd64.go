package mem

// LoadFence keeps earlier loads before later ones, which x86 does by itself.
func LoadFence() {}
