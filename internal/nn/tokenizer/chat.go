package tokenizer

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/nikolalohinski/gonja/v2"
	"github.com/nikolalohinski/gonja/v2/config"
	"github.com/nikolalohinski/gonja/v2/exec"
	"github.com/nikolalohinski/gonja/v2/loaders"

	"github.com/bfml/bfml/internal/nn/modelfile"
)

// A chat is the Jinja template in which a model was taught to converse.
type chat struct{ source, beginning, ending string }

func readChat(folder fs.FS, s *settingsFile) (chat, error) {
	c := chat{beginning: string(s.Beginning), ending: string(s.Ending)}
	source, err := modelfile.ReadText(folder, "chat_template.jinja")
	if c.source = string(source); !errors.Is(err, fs.ErrNotExist) {
		return c, err
	}
	var named []struct{ Name, Template string }
	if json.Unmarshal(s.Chat, &c.source) != nil && json.Unmarshal(s.Chat, &named) == nil {
		for _, one := range named {
			if one.Name == "default" {
				c.source = one.Template
			}
		}
	}
	return c, nil
}

// Conversation renders the turns of a user and an assistant, who take turns, and opens the assistant's next one.
func (t *Tokenizer) Conversation(turns []string) (plain string, err error) {
	if t.chat.source == "" {
		return "", errors.New("the tokenizer has no chat template")
	}
	messages := make([]map[string]string, len(turns))
	for i, turn := range turns {
		messages[i] = map[string]string{"role": [2]string{"user", "assistant"}[i%2], "content": turn}
	}
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("%v", fault)
		}
		if err != nil {
			reason := err.Error() // it begins with the whole source
			err = fmt.Errorf("the chat_template cannot be rendered, so write its plain form as the template: …%s", reason[max(len(reason)-200, 0):])
		}
	}()
	settings := config.New()
	settings.TrimBlocks, settings.LeftStripBlocks = true, true
	// This loader gives a template no way to other files.
	template, err := exec.NewTemplate("/chat", settings, loaders.MustNewMemoryLoader(map[string]string{"/chat": t.chat.source}), gonja.DefaultEnvironment)
	if err != nil {
		return "", err
	}
	plain, err = template.ExecuteToString(exec.NewContext(map[string]any{
		"messages": messages, "add_generation_prompt": true, "bos_token": t.chat.beginning, "eos_token": t.chat.ending,
	}))
	if len(t.frame.start) > 0 {
		plain = strings.TrimPrefix(plain, t.chat.beginning) // every text gets it anyway
	}
	return plain, err
}
